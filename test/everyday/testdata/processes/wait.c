// Children that exit, stop, continue and are killed, as each kind of wait reports them.
#include "../everyday.h"

#include <sys/resource.h>

static int send_ids(int fd) {
	pid_t ids[] = {getpid(), getppid()};
	return write(fd, ids, sizeof ids) == sizeof ids ? 7 : 1;
}

static void expect(pid_t child, int signal, int event, int code) {
	siginfo_t info;
	OK(kill(child, signal));
	OK(waitid(P_PID, child, &info, event));
	CHECK(info.si_pid == child && info.si_code == code && info.si_status == signal);
}

int main(void) {
	int ends[2], status;
	pid_t ids[2];
	struct rusage usage;
	OK(pipe(ends));
	pid_t child = fork_child(send_ids, ends[1]);
	CHECK(read(ends[0], ids, sizeof ids) == sizeof ids && ids[0] == child && ids[1] == getpid());
	CHECK(wait4(-1, &status, 0, &usage) == child && WEXITSTATUS(status) == 7);
	agree("%ld %ld", usage.ru_maxrss, usage.ru_minflt);

	child = fork_child(pause_forever, 0);
	CHECK(waitpid(child, &status, WNOHANG) == 0);
	expect(child, SIGSTOP, WSTOPPED, CLD_STOPPED);
	expect(child, SIGCONT, WCONTINUED, CLD_CONTINUED);
	expect(child, SIGTERM, WEXITED, CLD_KILLED);

	child = fork_child(pause_forever, 0);
	expect(child, SIGKILL, WEXITED | WNOWAIT, CLD_KILLED);
	CHECK(reap(child) == -SIGKILL);

	signal(SIGCHLD, SIG_IGN);
	fork_child(exit_with, 0);
	CHECK(wait(NULL) == -1 && errno == ECHILD);
}
