// A process made by clone3, then signalled and awaited through its pidfd.
#include "../everyday.h"

#include <linux/sched.h>
#include <sys/pidfd.h>
#include <sys/syscall.h>

int main(void) {
	int pidfd = -1, ends[2];
	pid_t in_parent = 0, in_child = 0;
	struct clone_args args = {
	    .flags = CLONE_PIDFD | CLONE_PARENT_SETTID | CLONE_CHILD_SETTID,
	    .pidfd = (uintptr_t)&pidfd,
	    .parent_tid = (uintptr_t)&in_parent,
	    .child_tid = (uintptr_t)&in_child,
	    .exit_signal = SIGCHLD,
	};
	OK(pipe(ends));
	pid_t child = syscall(SYS_clone3, &args, sizeof args);
	if (child == 0) {
		CHECK(write(ends[1], &in_child, sizeof in_child) == sizeof in_child);
		return pause_forever(0);
	}
	CHECK(child > 0 && read(ends[0], &in_child, sizeof in_child) == sizeof in_child);
	CHECK(in_parent == child && in_child == child);

	siginfo_t info;
	OK(pidfd_send_signal(pidfd, SIGTERM, NULL, 0));
	OK(waitid(P_PIDFD, pidfd, &info, WEXITED));
	CHECK(info.si_pid == child && info.si_status == SIGTERM);
}
