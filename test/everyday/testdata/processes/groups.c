// A signal to a process group, a new session, and an orphan that a subreaper adopts.
#include "../everyday.h"

#include <sys/prctl.h>

static int lead_session(int old_session) {
	CHECK(setsid() == getpid() && getsid(0) != old_session && getpgrp() == getpid());
	fork_child(exit_with, 9);
	return 0;
}

int main(void) {
	pid_t members[3];
	for (int i = 0; i < COUNT(members); i++) {
		members[i] = fork_child(pause_forever, 0);
		OK(setpgid(members[i], members[0]));
		CHECK(getpgid(members[i]) == members[0]);
	}
	OK(kill(-members[0], SIGUSR1));
	for (int i = 0; i < COUNT(members); i++)
		CHECK(reap(members[i]) == -SIGUSR1);

	int status;
	OK(prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0));
	OK(reap(fork_child(lead_session, getsid(0))));
	CHECK(wait(&status) > 0 && WEXITSTATUS(status) == 9);
}
