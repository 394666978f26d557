// Processes that take turns at a ledger in shared memory, in an order that depends on the schedule.
#pragma once

#include "../everyday.h"

#include <sched.h>

enum { WORKERS = 3, ENTRIES = 200 };

static struct ledger {
	pthread_barrier_t start;
	pthread_mutex_t lock;
	unsigned long entries, digest;
} *ledger;

static inline void *shared_memory(size_t size) {
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	CHECK(memory != MAP_FAILED);
	return memory;
}

static inline void open_ledger(void *memory, int robustness, int protocol) {
	pthread_barrierattr_t barrier;
	pthread_mutexattr_t mutex;
	CHECK(memory != MAP_FAILED);
	ledger = memory;
	OK(pthread_barrierattr_init(&barrier));
	OK(pthread_barrierattr_setpshared(&barrier, PTHREAD_PROCESS_SHARED));
	OK(pthread_barrier_init(&ledger->start, &barrier, WORKERS));
	OK(pthread_mutexattr_init(&mutex));
	OK(pthread_mutexattr_setpshared(&mutex, PTHREAD_PROCESS_SHARED));
	OK(pthread_mutexattr_setrobust(&mutex, robustness));
	OK(pthread_mutexattr_setprotocol(&mutex, protocol));
	OK(pthread_mutex_init(&ledger->lock, &mutex));
}

static inline int write_entries(int id) {
	pthread_barrier_wait(&ledger->start);
	for (int i = 0; i < ENTRIES; i++) {
		OK(pthread_mutex_lock(&ledger->lock));
		unsigned long entries = ledger->entries;
		if (i % 8 == 0)
			sched_yield();
		ledger->digest = ledger->digest * 31 + id;
		ledger->entries = entries + 1;
		OK(pthread_mutex_unlock(&ledger->lock));
	}
	return 0;
}

static inline void audit(void) {
	CHECK(ledger->entries == WORKERS * ENTRIES);
	agree("%lx", ledger->digest);
	ledger->entries = 0;
}

static inline void contend_in_processes(void) {
	pid_t workers[WORKERS];
	for (int id = 0; id < WORKERS; id++)
		workers[id] = fork_child(write_entries, id);
	for (int id = 0; id < WORKERS; id++)
		OK(reap(workers[id]));
	audit();
}
