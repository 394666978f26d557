// SIGCHLD, a child's kill and SIGPIPE, each with its siginfo.
#include "../everyday.h"

static siginfo_t last;

HANDLER(remember) { last = *info; }

static void await(int signal) {
	sigset_t others;
	sigfillset(&others);
	sigdelset(&others, signal);
	CHECK(sigsuspend(&others) == -1 && errno == EINTR && last.si_signo == signal);
}

static int signal_parent(int signal) { return kill(getppid(), signal) == 0 ? 5 : 1; }

static int write_byte(int fd) { return write(fd, "x", 1) == -1 ? errno : 0; }

int main(void) {
	block(SIGCHLD);
	block(SIGUSR1);
	handle(SIGCHLD, remember, 0);
	handle(SIGUSR1, remember, 0);
	pid_t child = fork_child(signal_parent, SIGUSR1);
	await(SIGUSR1);
	CHECK(last.si_code == SI_USER && last.si_pid == child && last.si_uid == getuid());
	await(SIGCHLD);
	CHECK(last.si_code == CLD_EXITED && last.si_pid == child && last.si_status == 5);
	agree("%ld %ld", last.si_utime, last.si_stime);
	CHECK(reap(child) == 5);

	int ends[2];
	OK(pipe(ends));
	OK(close(ends[0]));
	CHECK(reap(fork_child(write_byte, ends[1])) == -SIGPIPE);
	handle(SIGPIPE, remember, 0);
	CHECK(write_byte(ends[1]) == EPIPE && last.si_signo == SIGPIPE && last.si_pid == getpid());
	signal(SIGPIPE, SIG_IGN);
	CHECK(write_byte(ends[1]) == EPIPE);
}
