// Attempts on a mutex that may fail or time out. The failures go into the history.
#include "schedule.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct history history;

static void step(int id, int round) {
	int failures = 0;
	for (int error = pthread_mutex_trylock(&mutex); error; failures++) {
		CHECK(error == (failures ? ETIMEDOUT : EBUSY));
		struct timespec limit = after_microseconds(CLOCK_REALTIME, 500);
		error = pthread_mutex_timedlock(&mutex, &limit);
	}
	record(&history, id + THREADS * failures);
	if (round % 100 == 0)
		usleep(1000);
	OK(pthread_mutex_unlock(&mutex));
}

int main(void) {
	race(ROUNDS, step);
	return finish(&history, THREADS * ROUNDS);
}
