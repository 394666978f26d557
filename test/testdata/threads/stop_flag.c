// A pool whose workers also test its stop flag outside the lock, as x264's do.
#include "schedule.h"

struct pool {
	volatile int stop;
	int jobs;
	pthread_mutex_t lock;
	pthread_cond_t changed;
	struct history history;
};

__attribute__((noinline)) static void *work(void *argument) {
	struct pool *pool = argument;
	while (!pool->stop) {
		OK(pthread_mutex_lock(&pool->lock));
		while (!pool->stop && pool->jobs == 0)
			OK(pthread_cond_wait(&pool->changed, &pool->lock));
		if (pool->jobs > 0) {
			pool->jobs--;
			record(&pool->history, gettid() - getpid());
		}
		OK(pthread_mutex_unlock(&pool->lock));
		dawdle(20000);
	}
	return NULL;
}

__attribute__((noinline)) static void stop(struct pool *pool) {
	OK(pthread_mutex_lock(&pool->lock));
	pool->stop = 1;
	OK(pthread_cond_broadcast(&pool->changed));
	OK(pthread_mutex_unlock(&pool->lock));
}

int main(void) {
	enum { POOLS = 8, JOBS = 100000 };
	for (int round = 0; round < POOLS; round++) {
		struct pool *pool = calloc(1, sizeof *pool);
		pthread_t workers[THREADS];
		pool->jobs = JOBS;
		for (int i = 0; i < THREADS; i++)
			workers[i] = spawn(work, (intptr_t)pool);
		usleep(2000);
		stop(pool);
		for (int i = 0; i < THREADS; i++)
			join(workers[i]);
		CHECK(pool->history.events == JOBS - pool->jobs);
		log_event((long)(pool->history.digest >> 1));
	}
	return finish(&journal, POOLS);
}
