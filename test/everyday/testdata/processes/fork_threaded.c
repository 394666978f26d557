// Forks while other threads hold locks. Each child then starts threads of its own.
#include "../everyday.h"

THREAD(allocate) {
	for (int i = 0; i < 100; i++) {
		void *volatile memory = malloc(3000);
		free(memory);
	}
	return NULL;
}

static int use_threads(int code) {
	pthread_t thread = spawn(allocate, 0);
	allocate(NULL);
	join(thread);
	return code;
}

THREAD(fork_some) {
	for (int i = 0; i < 5; i++)
		CHECK(reap(fork_child(use_threads, i)) == i);
	return NULL;
}

int main(void) {
	spawn(stay_busy, 0);
	spawn(stay_busy, 0);
	pthread_t other = spawn(fork_some, 0);
	fork_some(NULL);
	join(other);
}
