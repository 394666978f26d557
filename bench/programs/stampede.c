// `stampede MICROSECONDS THREADS` times threads that leave a barrier together and all want one mutex, from
// the birth of the first to the end of the last. It runs once, however long that takes.
#include "idle.h"
#include "timing.h"

enum { MAX_THREADS = 1000, TURNS = 100 };

static pthread_barrier_t barrier;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static long turns_taken;

static void *take_turns(void *unused) {
	pthread_barrier_wait(&barrier);
	for (int i = 0; i < TURNS; i++) {
		pthread_mutex_lock(&mutex);
		turns_taken++;
		pthread_mutex_unlock(&mutex);
	}
	return unused;
}

int main(int argc, char **argv) {
	CHECK(argc == 3);
	long count = atol(argv[2]);
	CHECK(count > 0 && count <= MAX_THREADS && pthread_barrier_init(&barrier, NULL, count) == 0);
	add_idle_thread(); // Tandem patches a process when it first makes a thread, which is start-up.
	pthread_t threads[MAX_THREADS];
	double start = now();
	for (long i = 0; i < count; i++)
		CHECK(pthread_create(&threads[i], NULL, take_turns, NULL) == 0);
	for (long i = 0; i < count; i++)
		CHECK(pthread_join(threads[i], NULL) == 0);
	CHECK(turns_taken == count * TURNS);
	print_seconds(seconds_since(start));
}
