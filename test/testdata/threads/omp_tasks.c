// Nested OpenMP tasks, a task group and dependencies. Who ran each task goes into the history.
#include "schedule.h"

#include <omp.h>

enum { DEPTH = 12, FIBONACCI = 144, LEAVES = 233, CHAIN = 20 };

static struct history history;
static omp_lock_t lock;

static void note_thread(void) {
	omp_set_lock(&lock);
	record(&history, omp_get_thread_num());
	omp_unset_lock(&lock);
}

static int fibonacci(int n) {
	if (n < 2) {
		note_thread();
		mingle(n);
		return n;
	}
	int a, b;
#pragma omp task shared(a)
	a = fibonacci(n - 1);
#pragma omp task shared(b)
	b = fibonacci(n - 2);
#pragma omp taskwait
	return a + b;
}

int main(void) {
	int next = 0;
	omp_init_lock(&lock);
#pragma omp parallel num_threads(THREADS)
#pragma omp single
	{
		CHECK(fibonacci(DEPTH) == FIBONACCI);
#pragma omp taskgroup
		for (int i = 0; i < CHAIN; i++) {
#pragma omp task depend(inout : next)
			{
				CHECK(next++ == i);
				note_thread();
			}
		}
	}
	return finish(&history, LEAVES + CHAIN);
}
