// Like fluidanimate: each worker sweeps its part of a grid that has a mutex for each cell, and
// adds to the cell and its neighbour. Only cells at a border are ever contended. SIZE counts sweeps.
#include "kernel.h"

enum { CELLS = 8192, OPS_FOR_CELL = 4, STEPS = 180 };

static struct cell {
	_Alignas(CACHE_LINE) pthread_mutex_t mutex;
	uint64_t density;
} grid[CELLS];

static void add(struct cell *cell, uint64_t amount) {
	pthread_mutex_lock(&cell->mutex);
	cell->density += amount;
	pthread_mutex_unlock(&cell->mutex);
}

static uint64_t work(long worker) {
	uint64_t force = worker;
	for (long sweep = 0; sweep < size; sweep++)
		for (long i = share(CELLS, worker), end = share(CELLS, worker + 1); i < end; i++) {
			add(&grid[i], force = churn(force, STEPS));
			add(&grid[(i + 1) % CELLS], force = churn(force, STEPS));
		}
	return force;
}

int main(int argc, char **argv) {
	read_arguments(argc, argv);
	for (int i = 0; i < CELLS; i++)
		CHECK(pthread_mutex_init(&grid[i].mutex, NULL) == 0);
	uint64_t checksum = run_workers(work);
	for (int i = 0; i < CELLS; i++)
		checksum = churn(checksum + grid[i].density, 1);
	print_result(size * CELLS * OPS_FOR_CELL, checksum);
}
