// Handlers that show how far a loop had come: one that makes calls, and one with only sync ops.
#include "../everyday.h"

enum { SIGNALS = 20 };

static volatile long progress, seen[SIGNALS];
static volatile sig_atomic_t taken;

HANDLER(on_alarm) {
	if (taken < SIGNALS)
		seen[taken++] = progress;
}

static void make_call(void) { getppid(); }

static void make_sync_ops(void) {
	static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	OK(pthread_mutex_lock(&lock));
	OK(pthread_mutex_unlock(&lock));
}

static void interrupt(void (*step)(void)) {
	for (taken = 0; taken < SIGNALS; progress++)
		step();
	for (int i = 0; i < SIGNALS; i++)
		agree("%ld", seen[i]);
}

THREAD(idle) { return (void *)(intptr_t)pause_forever(0); }

int main(void) {
	handle(SIGALRM, on_alarm, SA_RESTART);
	alarm_every(3000);
	interrupt(make_call);
	sigset_t alarm_only = block(SIGALRM);
	spawn(idle, 0);
	OK(pthread_sigmask(SIG_UNBLOCK, &alarm_only, NULL));
	interrupt(make_sync_ops);
}
