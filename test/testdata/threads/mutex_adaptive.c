// An adaptive mutex, whose spinning depends on RDTSC and on its own past.
#include "schedule.h"

static pthread_mutex_t adaptive = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
static struct history history;

static void step(int id, int round) {
	OK(pthread_mutex_lock(&adaptive));
	mingle(round + 4);
	record(&history, id);
	OK(pthread_mutex_unlock(&adaptive));
}

int main(void) {
	race(ROUNDS, step);
	return finish(&history, THREADS * ROUNDS);
}
