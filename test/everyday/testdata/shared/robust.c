// A robust mutex whose holder exits or is killed, with and without priority inheritance.
#include "ledger.h"

static int ends[2];

static int die_holding(int signal) {
	OK(pthread_mutex_lock(&ledger->lock));
	CHECK(write(ends[1], "x", 1) == 1);
	usleep(5000); // gives the parent time to block on the lock
	return kill(getpid(), signal);
}

// The holder dies after this one's last call, and before its wait.
static int lock_late(pthread_mutex_t *lock) {
	for (volatile int i = 0; i < 40000000; i++) {
	}
	return pthread_mutex_lock(lock);
}

static int keep_trying(pthread_mutex_t *lock) {
	int result;
	while ((result = pthread_mutex_trylock(lock)) == EBUSY)
		sched_yield();
	return result;
}

static void survive(int signal, int (*lock)(pthread_mutex_t *)) {
	char byte;
	pid_t holder = fork_child(die_holding, signal);
	CHECK(read(ends[0], &byte, 1) == 1);
	CHECK(lock(&ledger->lock) == EOWNERDEAD);
	OK(pthread_mutex_consistent(&ledger->lock));
	OK(pthread_mutex_unlock(&ledger->lock));
	CHECK(reap(holder) == -signal);
}

int main(void) {
	const int protocols[] = {PTHREAD_PRIO_NONE, PTHREAD_PRIO_INHERIT};
	OK(pipe(ends));
	for (int i = 0; i < COUNT(protocols); i++) {
		open_ledger(shared_memory(sizeof *ledger), PTHREAD_MUTEX_ROBUST, protocols[i]);
		survive(0, pthread_mutex_lock);
		survive(SIGKILL, pthread_mutex_lock);
		survive(0, lock_late);
		survive(0, keep_trying);
		contend_in_processes();
	}
}
