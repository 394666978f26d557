// The program's own atomic operations: tickets from fetch-and-add, and a digest kept by compare-and-swap.
#include "schedule.h"

#include <stdatomic.h>

static atomic_int next_ticket;
static _Atomic uint64_t digest;
static int holders[THREADS * ROUNDS];

static void step(int id, int round) {
	holders[atomic_fetch_add(&next_ticket, 1)] = id + 1;
	uint64_t old = atomic_load(&digest);
	while (!atomic_compare_exchange_weak(&digest, &old, old * 31 + id + round))
		continue;
}

int main(void) {
	race(ROUNDS, step);
	journal.digest = digest;
	for (int ticket = 0; ticket < COUNT(holders); ticket++) {
		CHECK(holders[ticket]);
		log_event(holders[ticket]);
	}
	return finish(&journal, THREADS * ROUNDS);
}
