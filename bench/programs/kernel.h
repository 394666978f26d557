// The frame of a parallel kernel, which is run as `NAME WORKERS SIZE`. It prints how many of its
// characteristic operations it did, and a checksum. Neither depends on the schedule.
#pragma once
#include "check.h"
#include <inttypes.h>
#include <pthread.h>

enum { MAX_WORKERS = 64, CACHE_LINE = 64 };

static long workers, size;

static inline void read_arguments(int argc, char **argv) {
	CHECK(argc == 3);
	workers = atol(argv[1]);
	size = atol(argv[2]);
	CHECK(workers > 0 && workers <= MAX_WORKERS);
}

// churn stands for computation: a chain of dependent steps that the compiler cannot shorten.
static inline uint64_t churn(uint64_t value, int steps) {
	while (steps-- > 0)
		value = (value ^ value >> 29) * 0x9e3779b97f4a7c15 + 1;
	return value;
}

// share returns where a worker's part of so many items starts.
static inline long share(long items, long worker) { return items * worker / workers; }

struct worker {
	pthread_t thread;
	long number;
	uint64_t (*work)(long number);
	uint64_t result;
};

static inline void *enter_worker(void *argument) {
	struct worker *worker = argument;
	worker->result = worker->work(worker->number);
	return NULL;
}

// run_workers returns the sum of what the workers return.
static inline uint64_t run_workers(uint64_t (*work)(long number)) {
	struct worker all[MAX_WORKERS];
	for (long i = 0; i < workers; i++) {
		all[i] = (struct worker){.number = i, .work = work};
		CHECK(pthread_create(&all[i].thread, NULL, enter_worker, &all[i]) == 0);
	}
	uint64_t sum = 0;
	for (long i = 0; i < workers; i++) {
		CHECK(pthread_join(all[i].thread, NULL) == 0);
		sum += all[i].result;
	}
	return sum;
}

static inline void print_result(long operations, uint64_t checksum) {
	printf("%ld %016" PRIx64 "\n", operations, checksum);
}
