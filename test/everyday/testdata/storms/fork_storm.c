// A bounded tree of processes that exit, exec or are killed at birth, with SIGCHLD arriving throughout.
#include "../everyday.h"

enum { DEPTH = 3, CHILDREN = 3 };

HANDLER(on_child) { CHECK(info->si_pid > 0); }

static int exec_true(int unused) { return execl("/bin/true", "true", NULL) + unused; }

static int branch(int depth) {
	if (depth == 0)
		return 0;
	pid_t children[CHILDREN], doomed = fork_child(pause_forever, 0);
	OK(kill(doomed, SIGKILL));
	for (int i = 0; i < CHILDREN; i++)
		children[i] = depth == 2 && i == 0 ? fork_child(exec_true, 0) : fork_child(branch, depth - 1);
	for (int i = 0; i < CHILDREN; i++)
		OK(reap(children[i]));
	CHECK(reap(doomed) == -SIGKILL);
	return 0;
}

int main(void) {
	handle(SIGCHLD, on_child, 0);
	return branch(DEPTH);
}
