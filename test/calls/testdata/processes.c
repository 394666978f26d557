// Making, replacing and waiting for processes.
#include "stale.h"

#include <linux/sched.h>
#include <sys/resource.h>

static void forks(void)
{
	int child = OK(sys(fork));
	if (child == 0)
		sys(exit, 3);
	reap(child, 3);

	if ((child = vfork()) == 0)
		_exit(4);
	EQ(sys(wait4, child, NULL, 0, room()), child);
	WROTE(sizeof(struct rusage));

	SOILED(int, noted);
	child = OK(sys(clone, CLONE_PARENT_SETTID | SIGCHLD, NULL, &noted));
	if (child == 0)
		sys(exit_group, 5);
	reap(EQ(noted, child), 5);

	SOILED(struct clone_args, args);
	args.flags = args.stack = args.stack_size = 0, args.exit_signal = SIGCHLD;
	child = OK(sys(clone3, &args, (long)CLONE_ARGS_SIZE_VER0));
	if (child == 0)
		sys(exit_group, 6);
	reap(child, 6);
}

static void waits(void)
{
	int gate[2], parent = sys(getpid);
	OK(sys(pipe, gate));
	int child = OK(sys(fork));
	if (child == 0)
		sys(exit, sys(read, gate[0], room(), 1L) == 1 && sys(getppid) == parent ? 7 : 1);
	EQ(sys(wait4, child, room(), WNOHANG, room_bytes + 8), 0);
	WROTE(0);
	OK(sys(setpgid, child, child));
	EQ(sys(getpgid, child), child);
	EQ(sys(getpgrp), sys(getpgid, 0));
	EQ(sys(getsid, child), sys(getsid, 0));
	int pidfd = OK(sys(pidfd_open, child, 0));
	EQ(sys(write, gate[1], "x", 1L), 1);

	SOILED(siginfo_t, info);
	OK(sys(waitid, P_ALL, stale(), &info, WEXITED | WNOWAIT, NULL));
	CHECK(info.si_pid == child && info.si_status == 7 && info.si_code == CLD_EXITED && untouched(&info.si_utime, 16));
	OK(sys(waitid, P_PIDFD, pidfd, NULL, WEXITED, room()));
	WROTE(sizeof(struct rusage));
}

static char *self;

static void by_path(void)
{
	OK(sys(execve, TEXT(self), ((char *[]){TEXT(self), TEXT("again"), NULL, room()}), ((char *[]){TEXT("A=b"), NULL})));
}

static void by_descriptor(void)
{
	int fd = OK(sys(open, self, O_RDONLY));
	OK(sys(execveat, fd, TEXT(""), ((char *[]){self, TEXT("at"), NULL}), ((char *[]){TEXT("A=c"), NULL}), AT_EMPTY_PATH));
}

int main(int argc, char **argv)
{
	if (argc > 1)
		return printf("%s %s\n", argv[1], getenv("A")) < 0;
	self = argv[0];
	forks();
	waits();
	in_child(by_path);
	in_child(by_descriptor);
}
