// Workers that send queued signals to a thread in sigwait, as pbzip2 and lbzip2 do.
#include "schedule.h"

enum { SIGNALS = 25 };

static pthread_t listener;
static sigset_t expected;

THREAD(collect) {
	int received[THREADS] = {0};
	for (int i = 0; i < THREADS * SIGNALS; i++) {
		int signal;
		OK(sigwait(&expected, &signal));
		CHECK(++received[signal - SIGRTMIN] <= SIGNALS);
		log_event(signal);
	}
	return NULL;
}

static void step(int id, int round) {
	OK(pthread_kill(listener, SIGRTMIN + id));
	log_event(id + round);
}

int main(void) {
	for (int id = 0; id < THREADS; id++) {
		block(SIGRTMIN + id);
		sigaddset(&expected, SIGRTMIN + id);
	}
	listener = spawn(collect, 0);
	race(SIGNALS, step);
	join(listener);
	return finish(&journal, 2 * THREADS * SIGNALS);
}
