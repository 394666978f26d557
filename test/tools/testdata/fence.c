// One thread publishes values with a barrier and a plain store. The others read that variable
// with plain loads, in no loop that waits for it, and record what they saw.
#include "../../testdata/threads/schedule.h"

static int values[ROUNDS];
static volatile int published;

__attribute__((noinline)) static void publish(int round) {
	values[round] = round + 1;
	__sync_synchronize();
	published = round + 1;
}

__attribute__((noinline)) static int latest(void) {
	int count = published;
	CHECK(count == 0 || values[count - 1] == count);
	return count;
}

static long sums[THREADS];

static void step(int id, int round) {
	if (id == 0)
		publish(round);
	else
		sums[id] += latest();
}

int main(void) {
	race(ROUNDS, step);
	for (int id = 0; id < THREADS; id++)
		log_event(sums[id]);
	return finish(&journal, THREADS);
}
