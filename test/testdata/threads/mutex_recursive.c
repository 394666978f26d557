// A recursive mutex, taken to several depths.
#include "schedule.h"

static pthread_mutex_t mutex = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static struct history history;

static void step(int id, int round) {
	int depth = 1 + round % 3;
	for (int i = 0; i < depth; i++)
		OK(pthread_mutex_lock(&mutex));
	mingle(round + 4);
	for (int i = 1; i < depth; i++)
		OK(pthread_mutex_unlock(&mutex));
	record(&history, id);
	OK(pthread_mutex_unlock(&mutex));
}

int main(void) {
	race(ROUNDS, step);
	return finish(&history, THREADS * ROUNDS);
}
