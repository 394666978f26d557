// Only the first function makes both calls.
#include <sched.h>

struct pool {
	volatile long done, total;
	volatile int stop;
};

static volatile int rounds;

__attribute__((noipa)) void report(long done) { rounds += done; }

void work(struct pool *pool) {
	volatile int own = rounds;
	if (!pool->stop)
		pool->done = pool->total + own;
	sched_yield();
	report(pool->done);
}

void rest(struct pool *pool) {
	sched_yield();
	pool->stop = 1;
}
