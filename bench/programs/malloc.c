// Like swaptions: independent trials, each of which allocates, fills and frees a few vectors and
// matrices. The matrices are too large for glibc's thread cache, so they take an arena's lock.
// SIZE counts trials.
#include "kernel.h"

enum { BLOCKS = 16, VECTOR_WORDS = 11, MATRIX_WORDS = 176 };

static int words_in(int block) { return block + (block % 2 ? MATRIX_WORDS : VECTOR_WORDS); }

static uint64_t trial(uint64_t value) {
	uint64_t *blocks[BLOCKS];
	for (int b = 0; b < BLOCKS; b++) {
		CHECK(blocks[b] = malloc(words_in(b) * sizeof value));
		for (int i = 0; i < words_in(b); i++)
			blocks[b][i] = value = churn(value, 2);
	}
	for (int b = 0; b < BLOCKS; b++) {
		value += blocks[b][value % words_in(b)];
		free(blocks[b]);
	}
	return value;
}

static uint64_t work(long worker) {
	uint64_t sum = 0;
	for (long i = share(size, worker), end = share(size, worker + 1); i < end; i++)
		sum += trial(i);
	return sum;
}

int main(int argc, char **argv) {
	read_arguments(argc, argv);
	print_result(size * BLOCKS * 2, run_workers(work));
}
