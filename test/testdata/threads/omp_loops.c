// OpenMP loops with dynamic and guided schedules, reductions, critical sections and ordering.
#include "schedule.h"

#include <omp.h>

int main(void) {
	struct history history = {0};
	long sum = 0, atomic_sum = 0;
	int next = 0;
#pragma omp parallel num_threads(THREADS)
	{
#pragma omp for schedule(dynamic) reduction(+ : sum)
		for (int i = 0; i < ROUNDS; i++) {
			sum += i;
			mingle(i);
#pragma omp critical
			record(&history, omp_get_thread_num());
		}
#pragma omp for schedule(guided)
		for (int i = 0; i < ROUNDS; i++) {
#pragma omp atomic
			atomic_sum += i;
		}
#pragma omp for schedule(dynamic, 10) ordered
		for (int i = 0; i < ROUNDS; i++) {
#pragma omp ordered
			{
				CHECK(next++ == i);
				record(&history, omp_get_thread_num());
			}
		}
#pragma omp single
		record(&history, omp_get_thread_num());
	}
	CHECK(sum == ROUNDS * (ROUNDS - 1) / 2 && atomic_sum == sum);
	return finish(&history, 2 * ROUNDS + 1);
}
