// Diverges in ways that no list of sites can mend. The argument says which.
#include "../../testdata/check.h"

#include <sched.h>

typedef long pair __attribute__((vector_size(16)));

static volatile pair total;

// A vector access cannot be a site.
static void *add(void *id) {
	for (long i = 0; i < 20000000; i++) {
		total = total + (pair){(intptr_t)id, 1};
		if (i % 2000000 == 0)
			sched_yield();
	}
	return NULL;
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	if (strcmp(argv[1], "address") == 0) {
		printf("%p\n", malloc(1));
	} else if (strcmp(argv[1], "code") == 0) {
		printf("%p\n", (void *)main);
	} else {
		pthread_t other = spawn(add, 1);
		add(NULL);
		join(other);
		pair sum = total;
		printf("%ld %ld\n", sum[0], sum[1]);
	}
}
