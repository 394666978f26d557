// A small threaded program: it starts its workers, and they end at once.
#include "kernel.h"

static uint64_t work(long worker) { return churn(worker, size); }

int main(int argc, char **argv) {
	read_arguments(argc, argv);
	print_result(workers, run_workers(work));
}
