// A default mutex, sometimes held across a yield so that others sleep on it.
#include "schedule.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct history history;

static void step(int id, int round) {
	OK(pthread_mutex_lock(&mutex));
	record(&history, id);
	mingle(round + 4);
	OK(pthread_mutex_unlock(&mutex));
}

int main(void) {
	race(ROUNDS, step);
	return finish(&history, THREADS * ROUNDS);
}
