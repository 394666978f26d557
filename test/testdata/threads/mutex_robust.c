// A robust mutex whose owners die, with and without waiters. Each death is seen once.
#include "schedule.h"

enum { DEATH_EVERY = 60 };

static pthread_mutex_t mutex;
static struct history history;
static int recoveries;

static void acquire(void) {
	int error = pthread_mutex_lock(&mutex);
	if (error == EOWNERDEAD) {
		recoveries++;
		error = pthread_mutex_consistent(&mutex);
	}
	OK(error);
}

THREAD(die_holding) {
	acquire();
	return NULL;
}

static void step(int id, int round) {
	if (round % DEATH_EVERY == 0)
		join(spawn(die_holding, 0));
	acquire();
	record(&history, id + THREADS * recoveries);
	OK(pthread_mutex_unlock(&mutex));
}

int main(void) {
	pthread_mutexattr_t robust;
	OK(pthread_mutexattr_init(&robust));
	OK(pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST));
	OK(pthread_mutex_init(&mutex, &robust));
	race(ROUNDS, step);
	CHECK(recoveries == THREADS * ROUNDS / DEATH_EVERY);
	return finish(&history, THREADS * ROUNDS);
}
