// Threads that share streams with no lock but stdio's. Lines stay whole and in each thread's order.
#include "schedule.h"

static FILE *shared;

static void step(int id, int round) {
	if (round % 2) {
		fprintf(shared, "%d %d\n", id, round);
	} else {
		flockfile(shared);
		fprintf(shared, "%d ", id);
		mingle(round + 4);
		fprintf(shared, "%d\n", round);
		funlockfile(shared);
	}
	putchar('a' + id);
	if (round % 100 == 0) {
		FILE *own = fopen("/dev/null", "w");
		CHECK(own);
		OK(fflush(NULL));
		OK(fclose(own));
	}
}

int main(void) {
	CHECK(shared = fopen("lines", "w+"));
	race(ROUNDS, step);
	putchar('\n');
	rewind(shared);
	int next[THREADS] = {0};
	for (unsigned id, round; fscanf(shared, "%u %u", &id, &round) == 2;) {
		CHECK(id < THREADS && (int)round == next[id]++);
		log_event(id);
	}
	return finish(&journal, THREADS * ROUNDS);
}
