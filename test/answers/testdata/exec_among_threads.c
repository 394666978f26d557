// `exec_among_threads WHO PROGRAM` runs a program from its first thread, its second, or a child. It says how a child ends.
#include "../../security/testdata/cases.h"

static char **command;

static void run(void) {
	alarm(5); // A damaged program may loop.
	execv(*command, command);
	_exit(errno);
}

THREAD(run_in_thread) {
	run();
	return NULL;
}

int main(int argc, char **argv) {
	CHECK(argc == 3);
	command = argv + 2;
	if (equal(argv[1], "child")) {
		int status = status_of(start_child(run));
		printf(WIFSIGNALED(status) ? "signal %d\n" : "status %d\n", WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status));
		return 0;
	}
	if (equal(argv[1], "second"))
		join(spawn(run_in_thread, 0));
	start_agent();
	run();
}
