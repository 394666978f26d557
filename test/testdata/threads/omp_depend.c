// Many OpenMP task dependencies, on globals, the heap and the stack. libgomp hashes their addresses.
#include "schedule.h"

#include <omp.h>

enum { CELLS = 96, STEPS = 4 };

static long globals[CELLS];

static void sweep(long *cells) {
	for (int step = 0; step < STEPS; step++)
		for (int i = 1; i < CELLS; i++) {
#pragma omp task depend(in : cells[i - 1]) depend(inout : cells[i])
			{
				CHECK(cells[i]++ == step && (i == 1 || cells[i - 1] == step + 1));
				dawdle(20000);
				log_event(omp_get_thread_num());
			}
		}
}

int main(void) {
	long locals[CELLS] = {0}, *heap = calloc(CELLS, sizeof *heap);
	// First with one thread, when nothing is patched yet.
	for (int threads = 1; threads <= THREADS; threads += THREADS - 1) {
#pragma omp parallel num_threads(threads)
#pragma omp single
		sweep(globals), sweep(heap), sweep(locals);
		for (int i = 0; i < CELLS; i++)
			globals[i] = heap[i] = locals[i] = 0;
	}
	return finish(&journal, 2 * 3 * STEPS * (CELLS - 1));
}
