// A robust mutex whose holder exits or is killed, with and without priority inheritance.
#include "ledger.h"

static int ends[2];

static int die_holding(int signal) {
	OK(pthread_mutex_lock(&ledger->lock));
	CHECK(write(ends[1], "x", 1) == 1);
	usleep(5000); // gives the parent time to block on the lock
	return kill(getpid(), signal);
}

static void survive(int signal) {
	char byte;
	pid_t holder = fork_child(die_holding, signal);
	CHECK(read(ends[0], &byte, 1) == 1);
	CHECK(pthread_mutex_lock(&ledger->lock) == EOWNERDEAD);
	OK(pthread_mutex_consistent(&ledger->lock));
	OK(pthread_mutex_unlock(&ledger->lock));
	CHECK(reap(holder) == -signal);
}

int main(void) {
	const int protocols[] = {PTHREAD_PRIO_NONE, PTHREAD_PRIO_INHERIT};
	OK(pipe(ends));
	for (int i = 0; i < COUNT(protocols); i++) {
		open_ledger(shared_memory(sizeof *ledger), PTHREAD_MUTEX_ROBUST, protocols[i]);
		survive(0);
		survive(SIGKILL);
		contend_in_processes();
	}
}
