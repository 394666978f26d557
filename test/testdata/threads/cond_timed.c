// Timed waits on both clocks that race with signals. Each outcome goes into the history.
#include "schedule.h"

enum { WAITS = 80 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static struct history history;

static void step(int id, int round) {
	clockid_t clock = id % 2 ? CLOCK_MONOTONIC : CLOCK_REALTIME;
	struct timespec limit = after_microseconds(clock, 100 * (1 + round % 8));
	OK(pthread_mutex_lock(&mutex));
	if (round % 2)
		OK(pthread_cond_signal(&cond));
	int error = id % 2 ? pthread_cond_clockwait(&cond, &mutex, clock, &limit) : pthread_cond_timedwait(&cond, &mutex, &limit);
	CHECK(error == 0 || error == ETIMEDOUT);
	record(&history, id + THREADS * error);
	OK(pthread_mutex_unlock(&mutex));
}

int main(void) {
	race(WAITS, step);
	return finish(&history, THREADS * WAITS);
}
