// Like streamcluster: short phases between barriers, each of which needs every worker's result
// from the last. SIZE counts phases.
#include "kernel.h"

enum { STEPS_IN_PHASE = 200000 };

static pthread_barrier_t barrier;
// Phases alternate between the two halves, so that one barrier for each is enough.
static uint64_t partial[2][MAX_WORKERS];

static uint64_t work(long worker) {
	uint64_t total = 0;
	for (long phase = 0; phase < size; phase++) {
		partial[phase % 2][worker] = churn(total + worker, STEPS_IN_PHASE / workers);
		pthread_barrier_wait(&barrier);
		for (long other = 0; other < workers; other++)
			total += partial[phase % 2][other];
	}
	return total;
}

int main(int argc, char **argv) {
	read_arguments(argc, argv);
	CHECK(pthread_barrier_init(&barrier, NULL, workers) == 0);
	print_result(size, run_workers(work));
}
