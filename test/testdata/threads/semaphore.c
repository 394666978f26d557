// A counting semaphore that admits two threads, and a binary one that guards the history.
#include "schedule.h"

#include <semaphore.h>

enum { SEATS = 2 };

static sem_t seats, guard;
static struct history history;

static void step(int id, int round) {
	if (id == 0) {
		OK(sem_wait(&seats));
	} else if (sem_trywait(&seats) != 0) {
		struct timespec limit;
		do
			limit = after_microseconds(CLOCK_REALTIME, 2000);
		while (sem_timedwait(&seats, &limit) != 0);
	}
	int vacant;
	OK(sem_getvalue(&seats, &vacant));
	CHECK(0 <= vacant && vacant < SEATS);
	OK(sem_wait(&guard));
	record(&history, id + THREADS * vacant);
	OK(sem_post(&guard));
	mingle(round + 4);
	OK(sem_post(&seats));
}

int main(void) {
	OK(sem_init(&seats, 0, SEATS));
	OK(sem_init(&guard, 0, 1));
	race(ROUNDS, step);
	return finish(&history, THREADS * ROUNDS);
}
