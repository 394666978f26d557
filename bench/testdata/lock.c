// Prints the nanoseconds that argv[1] uncontended pairs of lock and unlock take.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t barrier;

// With one thread glibc skips the atomic instructions, and tandem's agent is off.
static void *stay_alive(void *unused) {
	pthread_barrier_wait(&barrier);
	return unused;
}

static long now(void) {
	struct timespec time;
	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000 + time.tv_nsec;
}

int main(int argc, char **argv) {
	pthread_t thread;
	if (argc != 2 || pthread_barrier_init(&barrier, NULL, 2) || pthread_create(&thread, NULL, stay_alive, NULL))
		return 1;
	long start = now();
	for (long i = atol(argv[1]); i > 0; i--) {
		pthread_mutex_lock(&mutex);
		pthread_mutex_unlock(&mutex);
	}
	printf("%ld\n", now() - start);
	pthread_barrier_wait(&barrier);
	return pthread_join(thread, NULL);
}
