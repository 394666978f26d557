// Loops with no calls and no sync ops, which only a signal ends: a timer's, then another thread's.
#include "../everyday.h"

static volatile sig_atomic_t flag;

HANDLER(set_flag) { flag = 1; }

THREAD(spin) {
	while (!flag)
		continue;
	flag = 0;
	say("released\n");
	return NULL;
}

int main(void) {
	handle(SIGALRM, set_flag, 0);
	handle(SIGUSR1, set_flag, 0);
	ualarm(10000, 0);
	spin(NULL);

	pthread_t spinner = spawn(spin, 0);
	usleep(10000);
	OK(pthread_kill(spinner, SIGUSR1));
	join(spinner);
}
