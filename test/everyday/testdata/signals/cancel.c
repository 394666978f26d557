// Cancels threads in a read, a sleep, a condition wait and a bare loop, at once and after a while.
#include "../everyday.h"

enum wait { READ, SLEEP, CONDITION, LOOP, WAITS };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t never = PTHREAD_COND_INITIALIZER;
static int ends[2];

static void clean_up(void *unused) {
	(void)unused;
	OK(pthread_mutex_unlock(&mutex));
	say("cleaned up\n");
}

static void wait_forever(enum wait kind) {
	char byte;
	while (kind == READ)
		CHECK(read(ends[0], &byte, 1) == 1);
	while (kind == SLEEP)
		sleep(100);
	while (kind == CONDITION)
		OK(pthread_cond_wait(&never, &mutex));
	OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
	for (;;)
		continue;
}

THREAD(victim) {
	OK(pthread_mutex_lock(&mutex));
	pthread_cleanup_push(clean_up, NULL);
	wait_forever((intptr_t)argument);
	pthread_cleanup_pop(0);
	return NULL;
}

int main(void) {
	OK(pipe(ends));
	for (int i = 0; i < 2 * WAITS; i++) {
		pthread_t thread = spawn(victim, i % WAITS);
		if (i >= WAITS)
			usleep(10000);
		OK(pthread_cancel(thread));
		CHECK(join(thread) == PTHREAD_CANCELED);
	}
}
