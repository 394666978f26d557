// A thread takes a lock for each byte of input, and answers it. Another wakes now and then.
#include "../../testdata/check.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

THREAD(tick) {
	for (;;)
		usleep(100000);
	return NULL;
}

THREAD(answer) {
	char byte;
	say("ready\n");
	while (read(STDIN_FILENO, &byte, 1) == 1) {
		// More ops than a ring holds, so the leader must wait for a follower that does not run.
		for (int i = 0; i < 100000; i++) {
			OK(pthread_mutex_lock(&lock));
			OK(pthread_mutex_unlock(&lock));
		}
		say("answered\n");
	}
	return NULL;
}

int main(void) {
	spawn(tick, 0);
	join(spawn(answer, 0));
}
