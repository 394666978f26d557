// Values pass to a child by a process-shared condition variable, and come back by a semaphore.
#include "ledger.h"

#include <semaphore.h>

enum { VALUES = 50 };

static struct mailbox {
	pthread_cond_t posted;
	sem_t answered;
	int question, answer;
} *box;

static int answer_all(int count) {
	for (int i = 1; i <= count; i++) {
		OK(pthread_mutex_lock(&ledger->lock));
		while (box->question != i)
			OK(pthread_cond_wait(&box->posted, &ledger->lock));
		OK(pthread_mutex_unlock(&ledger->lock));
		box->answer = i * i;
		OK(sem_post(&box->answered));
	}
	return 0;
}

int main(void) {
	pthread_condattr_t shared;
	open_ledger(shared_memory(sizeof *ledger), PTHREAD_MUTEX_STALLED, PTHREAD_PRIO_NONE);
	box = shared_memory(sizeof *box);
	OK(pthread_condattr_init(&shared));
	OK(pthread_condattr_setpshared(&shared, PTHREAD_PROCESS_SHARED));
	OK(pthread_cond_init(&box->posted, &shared));
	OK(sem_init(&box->answered, 1, 0));
	pid_t child = fork_child(answer_all, VALUES);
	for (int i = 1; i <= VALUES; i++) {
		OK(pthread_mutex_lock(&ledger->lock));
		box->question = i;
		OK(pthread_cond_signal(&box->posted));
		OK(pthread_mutex_unlock(&ledger->lock));
		OK(sem_wait(&box->answered));
		CHECK(box->answer == i * i);
	}
	return reap(child);
}
