// Reads zeros and random bytes, in blocks of many pages, amid signals that the program ignores.
// With an argument it reads no device.
#include "../check.h"

#include <sys/random.h>

enum { SMALL = 128 << 10, LARGE = 1 << 20 };
static char buffer[LARGE];
static int done;

THREAD(disturb) {
	while (!__atomic_fetch_or(&done, 0, __ATOMIC_SEQ_CST))
		OK(kill(getpid(), SIGWINCH));
	return NULL;
}

int main(int argc, char **argv) {
	(void)argv;
	int zero = open("/dev/zero", O_RDONLY), urandom = open("/dev/urandom", O_RDONLY);
	pthread_t other = spawn(disturb, 0);
	for (int i = 0; i < 20; i++) {
		ssize_t size = i % 2 ? SMALL : LARGE;
		CHECK(getrandom(buffer, size, 0) == size);
		CHECK(argc > 1 || (read(zero, buffer, size) == size && read(urandom, buffer, size) == size));
	}
	__atomic_fetch_or(&done, 1, __ATOMIC_SEQ_CST);
	join(other);
}
