/* Included ahead of a program, this turns the agent on, and with it the calls that avoid a stop. */
#include <pthread.h>
#include <stdlib.h>

static void *threaded_idle(void *unused) { return unused; }

__attribute__((constructor)) static void threaded_start(void) {
	pthread_t thread;
	if (pthread_create(&thread, NULL, threaded_idle, NULL) || pthread_join(thread, NULL))
		abort();
}
