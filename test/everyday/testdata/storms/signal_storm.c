// Signals from a timer, a child and a thread rain on busy threads. No queued one is lost or doubled.
#include "../everyday.h"

#include <semaphore.h>

enum { THREADS = 3, QUEUED = 100 };

static sem_t arrived;
static int sum, others;

HANDLER(on_queued) {
	__atomic_fetch_add(&sum, info->si_value.sival_int, __ATOMIC_SEQ_CST);
	OK(sem_post(&arrived));
}

HANDLER(on_other) { __atomic_fetch_add(&others, 1, __ATOMIC_SEQ_CST); }

static int send_all(int parent) {
	for (int i = 1; i <= QUEUED; i++) {
		OK(sigqueue(parent, SIGRTMIN, (union sigval){.sival_int = i}));
		OK(kill(parent, SIGUSR2));
	}
	return 0;
}

int main(void) {
	pthread_t threads[THREADS];
	OK(sem_init(&arrived, 0, 0));
	handle(SIGRTMIN, on_queued, SA_RESTART);
	handle(SIGUSR1, on_other, 0);
	handle(SIGUSR2, on_other, SA_RESTART);
	handle(SIGALRM, on_other, 0);
	for (int i = 0; i < THREADS; i++)
		threads[i] = spawn(stay_busy, 0);
	pid_t child = fork_child(send_all, getpid());
	alarm_every(2000);
	for (int i = 0; i < QUEUED; i++) {
		OK(pthread_kill(threads[i % THREADS], SIGUSR1));
		OK(TEMP_FAILURE_RETRY(sem_wait(&arrived)));
	}
	OK(reap(child));
	agree("%d", __atomic_fetch_add(&others, 0, __ATOMIC_SEQ_CST));
	CHECK(__atomic_fetch_add(&sum, 0, __ATOMIC_SEQ_CST) == QUEUED * (QUEUED + 1) / 2);
}
