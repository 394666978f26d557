// A true data race, whose outcome is printed, and a spin on a plain flag.
#include "../../../testdata/check.h"

#include <sched.h>

static volatile int go;
static volatile unsigned long *digests;

__attribute__((noipa)) static void mix(unsigned long id) {
	for (long i = 0; i < 500000; i++)
		digests[i % 4] = digests[i % 4] * 31 + id;
}

THREAD(scramble) {
	while (!go) {}
	for (int round = 0; round < 8; round++) {
		mix((uintptr_t)argument);
		sched_yield();
	}
	return NULL;
}

int main(void) {
	digests = calloc(4, sizeof *digests);
	pthread_t first = spawn(scramble, 1), second = spawn(scramble, 2), third = spawn(scramble, 3);
	usleep(1000);
	go = 1;
	join(first), join(second), join(third);
	printf("%lx\nok\n", digests[0] ^ digests[1] ^ digests[2] ^ digests[3]);
}
