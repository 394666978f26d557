// Waits for a flag in a loop whose state never recurs, and prints how far it got.
#include "../../testdata/check.h"

static volatile int looping, flag;

THREAD(raise_flag) {
	while (!looping)
		usleep(1000);
	flag = 1;
	return NULL;
}

int main(void) {
	pthread_t other = spawn(raise_flag, 0);
	unsigned long turns = 0;
	for (; !flag; turns++)
		looping = 1;
	join(other);
	printf("%lu\n", turns);
}
