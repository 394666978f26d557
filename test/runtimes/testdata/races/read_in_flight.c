// One thread watches a buffer that the kernel fills for another. Every replica must see it
// change at the same turn of the loop.
#include "../../../testdata/check.h"

#include <sys/uio.h>

static volatile char buffer[2];
static int ends[2];

THREAD(receive) {
	struct iovec second = {(char *)buffer + 1, 1};
	CHECK(read(ends[0], (char *)buffer, 1) == 1);
	CHECK(readv(ends[0], &second, 1) == 1);
	return NULL;
}

int main(void) {
	OK(pipe(ends));
	pthread_t reader = spawn(receive, 0);
	for (int i = 0; i < COUNT(buffer); i++) {
		usleep(2000);
		CHECK(write(ends[1], "x", 1) == 1);
		long turns = 0;
		while (!buffer[i])
			if (++turns % 100000 == 0)
				getppid();
		printf("%ld\n", turns);
	}
	join(reader);
	puts("ok");
}
