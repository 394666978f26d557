// Producers and consumers of a bounded stock, woken by signal and by broadcast.
#include "schedule.h"

enum { CAPACITY = 8 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t not_full = PTHREAD_COND_INITIALIZER, not_empty = PTHREAD_COND_INITIALIZER;
static struct history history;
static int stock;

static void step(int id, int round) {
	int producer = id % 2;
	OK(pthread_mutex_lock(&mutex));
	while (stock == (producer ? CAPACITY : 0))
		OK(pthread_cond_wait(producer ? &not_full : &not_empty, &mutex));
	stock += producer ? 1 : -1;
	CHECK(0 <= stock && stock <= CAPACITY);
	record(&history, id);
	OK(pthread_mutex_unlock(&mutex));
	pthread_cond_t *changed = producer ? &not_empty : &not_full;
	OK(round % 5 ? pthread_cond_signal(changed) : pthread_cond_broadcast(changed));
}

int main(void) {
	race(ROUNDS, step);
	return finish(&history, THREADS * ROUNDS);
}
