// Real-time signals queue in order with their values; others merge. Read by handler, sigwaitinfo and signalfd.
#include "../everyday.h"

#include <sys/signalfd.h>

HANDLER(print) { dprintf(STDOUT_FILENO, "signal %d code %d value %d\n", signal, info->si_code, info->si_value.sival_int); }

static void queue(int signal, int value) { OK(sigqueue(getpid(), signal, (union sigval){.sival_int = value})); }

int main(void) {
	const int signals[] = {SIGRTMIN + 1, SIGUSR1, SIGRTMIN};
	for (int i = 0; i < COUNT(signals); i++) {
		block(signals[i]);
		handle(signals[i], print, 0);
	}
	for (int i = 0; i < 12; i++)
		queue(signals[i % COUNT(signals)], i);

	sigset_t set;
	OK(sigpending(&set));
	CHECK(sigismember(&set, SIGUSR1) && sigismember(&set, SIGRTMIN) && !sigismember(&set, SIGUSR2));

	siginfo_t info;
	struct signalfd_siginfo record;
	sigset_t lowest = block(SIGRTMIN);
	CHECK(sigwaitinfo(&lowest, &info) == SIGRTMIN && info.si_value.sival_int == 2);
	CHECK(read(signalfd(-1, &lowest, 0), &record, sizeof record) == sizeof record && record.ssi_int == 5);
	OK(sigprocmask(SIG_UNBLOCK, &set, NULL));
}
