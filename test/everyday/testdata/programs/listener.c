// Names each signal that it gets, until SIGTERM. With an argument, it spins instead of sleeping.
#include "../everyday.h"

static volatile sig_atomic_t done;

HANDLER(announce) {
	agree("%d %d", info->si_code, info->si_pid);
	dprintf(STDOUT_FILENO, "got %d.\n", signal);
	if (signal == SIGTERM)
		done = 1;
}

int main(int argc, __attribute__((unused)) char **argv) {
	const int signals[] = {SIGHUP, SIGINT, SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM, SIGTERM, SIGWINCH, 40};
	sigset_t none;
	sigemptyset(&none);
	for (int i = 0; i < COUNT(signals); i++) {
		handle(signals[i], announce, 0);
		block(signals[i]);
	}
	say("ready.\n");
	if (argc > 1)
		OK(sigprocmask(SIG_SETMASK, &none, NULL));
	while (!done)
		if (argc == 1)
			sigsuspend(&none);
}
