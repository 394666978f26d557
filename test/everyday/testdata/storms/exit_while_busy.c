// A thread ends the process at a random moment, while others lock, compute, block and start threads.
#include "../everyday.h"

THREAD(nothing) { return NULL; }

THREAD(start_threads) {
	for (;;)
		join(spawn(nothing, 0));
	return NULL;
}

THREAD(compute) {
	for (volatile unsigned long i = 0;; i++)
		continue;
	return NULL;
}

THREAD(sleep_forever) { return (void *)(intptr_t)pause_forever(0); }

THREAD(leave) {
	usleep(arc4random_uniform(10000));
	puts("leaving");
	exit(0);
}

int main(void) {
	spawn(stay_busy, 0);
	spawn(stay_busy, 0);
	spawn(start_threads, 0);
	spawn(compute, 0);
	spawn(sleep_forever, 0);
	if (arc4random_uniform(2))
		leave(NULL);
	spawn(leave, 0);
	stay_busy(NULL);
}
