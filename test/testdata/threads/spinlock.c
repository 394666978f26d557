// A spin lock, whose unlock and whose waiting loop are plain moves.
#include "schedule.h"

static pthread_spinlock_t lock;
static struct history history;

static void step(int id, int round) {
	if (round % 2 || pthread_spin_trylock(&lock) != 0)
		OK(pthread_spin_lock(&lock));
	record(&history, id);
	OK(pthread_spin_unlock(&lock));
}

int main(void) {
	OK(pthread_spin_init(&lock, PTHREAD_PROCESS_PRIVATE));
	race(ROUNDS, step);
	return finish(&history, THREADS * ROUNDS);
}
