// Times an uncontended lock and unlock.
#include "idle.h"
#include "timing.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void lock_and_unlock(void) {
	pthread_mutex_lock(&mutex);
	pthread_mutex_unlock(&mutex);
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	add_idle_thread(); // with one thread, glibc skips the atomic instructions
	print_seconds(time_step(argv[1], lock_and_unlock));
}
