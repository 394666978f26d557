// Phases between barriers. The thread that each barrier singles out goes into the history.
#include "schedule.h"

enum { PHASES = 60 };

static pthread_barrier_t barrier;
static struct history history;
static int phase[THREADS];

static void step(int id, int round) {
	phase[id] = round;
	if (pthread_barrier_wait(&barrier) == PTHREAD_BARRIER_SERIAL_THREAD)
		record(&history, id);
	for (int other = 0; other < THREADS; other++)
		CHECK(phase[other] == round);
	pthread_barrier_wait(&barrier);
}

int main(void) {
	OK(pthread_barrier_init(&barrier, NULL, THREADS));
	race(PHASES, step);
	return finish(&history, PHASES);
}
