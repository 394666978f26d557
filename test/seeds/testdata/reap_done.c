// A thread for each job, as in many servers. Each sets a flag as it ends, and only those are joined.
#include "../../testdata/threads/schedule.h"

struct worker {
	pthread_t thread;
	int id, done;
};

static void *work(void *argument) {
	struct worker *w = argument;
	log_event(w->id);
	dawdle(w->id % 5 * 100000);
	__atomic_store_n(&w->done, 1, __ATOMIC_RELEASE);
	return NULL;
}

__attribute__((noinline)) static void reap(struct worker **all, int count) {
	for (int i = 0; i < count; i++)
		if (all[i] && __atomic_load_n(&all[i]->done, __ATOMIC_ACQUIRE)) {
			OK(pthread_join(all[i]->thread, NULL));
			free(all[i]);
			all[i] = NULL;
		}
}

int main(void) {
	enum { JOBS = 60 };
	struct worker *all[JOBS];
	for (int i = 0; i < JOBS; i++) {
		reap(all, i);
		all[i] = calloc(1, sizeof *all[i]);
		all[i]->id = i;
		all[i]->thread = spawn(work, (intptr_t)all[i]);
		dawdle(100000);
	}
	for (int i = 0; i < JOBS; i++)
		if (all[i])
			join(all[i]->thread);
	return finish(&journal, JOBS);
}
