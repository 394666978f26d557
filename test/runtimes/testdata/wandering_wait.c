// Waits for a flag in a loop whose state never recurs, and prints how far it got.
#include "../../testdata/check.h"

static volatile int flag;

THREAD(raise_flag) {
	usleep(20000);
	flag = 1;
	return NULL;
}

int main(void) {
	pthread_t other = spawn(raise_flag, 0);
	unsigned long turns = 0;
	while (!flag)
		turns++;
	join(other);
	printf("%lu\n", turns);
}
