// Each worker does SIZE sync ops and a share of calls, to touch all that tandem keeps for a thread.
// The program then prints a line and, with every worker alive, waits for the end of its input.
#include "kernel.h"
#include <fcntl.h>
#include <time.h>
#include <unistd.h>

enum { OPS_FOR_EACH_CLOCK = 16, OPS_FOR_EACH_BLOCK = 4096, BLOCK = 65536 };

static pthread_barrier_t barrier;
static int source, sink;

static void exercise(void) {
	pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
	char block[BLOCK];
	struct timespec time;
	for (long ops = 0; ops < size; ops += 2) {
		pthread_mutex_lock(&mutex);
		pthread_mutex_unlock(&mutex);
		if (ops % OPS_FOR_EACH_CLOCK == 0)
			CHECK(clock_gettime(CLOCK_MONOTONIC, &time) == 0);
		if (ops % OPS_FOR_EACH_BLOCK == 0)
			CHECK(read(source, block, BLOCK) == BLOCK && write(sink, block, BLOCK) == BLOCK);
	}
}

static uint64_t work(long worker) {
	exercise();
	pthread_barrier_wait(&barrier);
	if (worker == 0)
		CHECK(puts("ready") >= 0 && fflush(stdout) == 0 && getchar() == EOF);
	pthread_barrier_wait(&barrier);
	return 0;
}

int main(int argc, char **argv) {
	read_arguments(argc, argv);
	CHECK((source = open("/dev/zero", O_RDONLY)) >= 0 && (sink = open("/dev/null", O_WRONLY)) >= 0);
	CHECK(pthread_barrier_init(&barrier, NULL, workers) == 0);
	run_workers(work);
}
