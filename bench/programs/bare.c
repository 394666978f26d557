// Times one call under plain ptrace lock-step: two processes that do what `dd bs=64` does, each
// stopped at the entry and the exit of every call by a tracer that looks at nothing.
#include "timing.h"
#include <fcntl.h>
#include <signal.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

enum { TRACEES = 2, CALL_STOP = SIGTRAP | 0x80 };

static pid_t tracees[TRACEES];

static void await_stop(pid_t pid, int signal) {
	int status;
	CHECK(waitpid(pid, &status, 0) == pid && WIFSTOPPED(status) && WSTOPSIG(status) == signal);
}

static pid_t start_tracee(void) {
	pid_t pid = fork();
	CHECK(pid >= 0);
	if (pid == 0) {
		int source = open("/dev/zero", O_RDONLY), sink = open("/dev/null", O_WRONLY);
		CHECK(ptrace(PTRACE_TRACEME, 0, 0, 0) == 0 && raise(SIGSTOP) == 0);
		for (char block[64];;)
			CHECK(read(source, block, sizeof block) > 0 && write(sink, block, sizeof block) > 0);
	}
	await_stop(pid, SIGSTOP);
	CHECK(ptrace(PTRACE_SETOPTIONS, pid, 0, PTRACE_O_EXITKILL | PTRACE_O_TRACESYSGOOD) == 0);
	return pid;
}

static void advance(void) {
	for (int i = 0; i < TRACEES; i++)
		CHECK(ptrace(PTRACE_SYSCALL, tracees[i], 0, 0) == 0);
	for (int i = 0; i < TRACEES; i++)
		await_stop(tracees[i], CALL_STOP);
}

static void one_call(void) {
	advance(); // to its entry
	advance(); // to its exit
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	for (int i = 0; i < TRACEES; i++)
		tracees[i] = start_tracee();
	print_seconds(time_step(argv[1], one_call));
	for (int i = 0; i < TRACEES; i++)
		CHECK(kill(tracees[i], SIGKILL) == 0 && waitpid(tracees[i], NULL, 0) == tracees[i]);
}
