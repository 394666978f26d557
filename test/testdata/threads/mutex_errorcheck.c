// An error-checking mutex, which must know its owner while others change it.
#include "schedule.h"

static pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static struct history history;

static void step(int id, int round) {
	CHECK(pthread_mutex_unlock(&mutex) == EPERM);
	OK(pthread_mutex_lock(&mutex));
	CHECK(pthread_mutex_lock(&mutex) == EDEADLK);
	mingle(round + 4);
	record(&history, id);
	OK(pthread_mutex_unlock(&mutex));
}

int main(void) {
	race(ROUNDS, step);
	return finish(&history, THREADS * ROUNDS);
}
