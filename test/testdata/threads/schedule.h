// Each program here is free of data races, checks its own invariants, and prints a digest
// of the order in which its threads ran. Replicas agree on that only if the order is replicated.
#pragma once

#include "../check.h"

#include <sched.h>

enum { THREADS = 4, ROUNDS = 300 };

struct history {
	uint64_t digest;
	long events;
};

static inline void dawdle(long steps) {
	for (long i = 0; i < steps; i++)
		__asm__ volatile("" ::: "memory");
}

// The caller must have h to itself. If it has not, the pause makes it lose an event.
static inline void record(struct history *h, long event) {
	long events = h->events;
	dawdle(50);
	h->digest = (h->digest ^ (uint64_t)(event + 1)) * 0x100000001b3;
	h->events = events + 1;
}

// Lets other threads in now and then, so that they interleave even on one core.
static inline void mingle(int round) {
	if (round % 8 == 0)
		sched_yield();
}

static inline int finish(const struct history *h, long events) {
	CHECK(h->events == events);
	printf("order %016llx\nok\n", (unsigned long long)h->digest);
	return 0;
}

static pthread_barrier_t start_line;
static void (*each_round)(int id, int round);
static int round_count;

static inline void *run_rounds(void *id) {
	pthread_barrier_wait(&start_line);
	for (int round = 0; round < round_count; round++) {
		each_round((int)(intptr_t)id, round);
		mingle(round);
		// Lock-step alone nearly fixes the order of threads that do little between calls.
		// Some milliseconds of work leave it to the scheduler again.
		if (round % 4 == 1)
			dawdle(80000000 / round_count);
	}
	return NULL;
}

// Starts THREADS threads together, each of which calls step once a round, and joins them.
static inline void race(int rounds, void (*step)(int id, int round)) {
	pthread_t threads[THREADS];
	each_round = step;
	round_count = rounds;
	OK(pthread_barrier_init(&start_line, NULL, THREADS));
	for (int id = 0; id < THREADS; id++)
		threads[id] = spawn(run_rounds, id);
	for (int id = 0; id < THREADS; id++)
		join(threads[id]);
	OK(pthread_barrier_destroy(&start_line));
}

// For programs whose subject is not the lock that guards their history.
static struct history journal;
static pthread_mutex_t journal_lock = PTHREAD_MUTEX_INITIALIZER;

static inline void log_event(long event) {
	OK(pthread_mutex_lock(&journal_lock));
	record(&journal, event);
	OK(pthread_mutex_unlock(&journal_lock));
}
