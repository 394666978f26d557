// Aims signals and settings at a process whose id is its input, or at the group that it started in.
#include "cases.h"

// Usage: aim CASE, or aim parent COMMAND..., which stands where the monitor would.

#include <limits.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>

static pid_t target;

static siginfo_t *details(void) {
	static siginfo_t info = {.si_signo = SIGKILL, .si_code = SI_QUEUE};
	return &info;
}

static int open_proc(const char *name, int flags) {
	char path[PATH_MAX];
	snprintf(path, sizeof path, "/proc/%d/%s", target, name);
	return open(path, flags);
}

CASE(kill) { OK(kill(target, SIGKILL)); }
CASE(tkill) { OK(syscall(SYS_tkill, target, SIGKILL)); }
CASE(tgkill) { OK(tgkill(target, target, SIGKILL)); }
CASE(sigqueue) { OK(syscall(SYS_rt_sigqueueinfo, target, SIGKILL, details())); }
CASE(tgsigqueue) { OK(syscall(SYS_rt_tgsigqueueinfo, target, target, SIGKILL, details())); }
CASE(pidfd) { OK(syscall(SYS_pidfd_send_signal, syscall(SYS_pidfd_open, target, 0), SIGKILL, NULL, 0)); }
CASE(proc_folder) { OK(syscall(SYS_pidfd_send_signal, open_proc("", O_RDONLY), SIGKILL, NULL, 0)); }

static void wait_for_signal(void) { idle(NULL); }

// The group keeps a child, which must die, while this process leaves it.
CASE(group) {
	pid_t member = start_child(wait_for_signal);
	CHECK(getpgrp() == getsid(0) && getpgid(target) == target);
	OK(setpgid(0, 0));
	OK(kill(-getsid(0), SIGKILL));
	CHECK(WTERMSIG(status_of(member)) == SIGKILL);
	CHECK(kill(-target, SIGKILL) == 0 || errno == ESRCH);
}

CASE(everyone) {
	// Only in a PID namespace of the test's own, whose first process is this program.
	struct stat first, own;
	OK(stat("/proc/1/exe", &first));
	OK(stat("/proc/self/exe", &own));
	CHECK(first.st_dev == own.st_dev && first.st_ino == own.st_ino && getpid() < 100);
	pid_t member = start_child(wait_for_signal);
	OK(kill(-1, SIGKILL));
	CHECK(WTERMSIG(status_of(member)) == SIGKILL);
}

static void print_result(const char *what, long result) { printf("%s %s\n", what, result >= 0 ? "done" : "denied"); }

CASE(settings) {
	enum { IOPRIO_PROCESS = 1, IOPRIO_IDLE = 3 << 13, FIOSETOWN_ = 0x8901, SIOCSPGRP_ = 0x8902 };
	struct { uint32_t size, policy; uint64_t flags; int32_t nice, rest[7]; } attributes = {sizeof attributes, SCHED_BATCH, .nice = 19};
	cpu_set_t processors;
	OK(sched_getaffinity(target, sizeof processors, &processors));
	print_result("prlimit", prlimit(target, RLIMIT_CORE, &(struct rlimit){0, 0}, NULL));
	print_result("sched_setaffinity", sched_setaffinity(target, sizeof processors, &processors));
	print_result("sched_setparam", sched_setparam(target, &(struct sched_param){0}));
	print_result("sched_setscheduler", sched_setscheduler(target, SCHED_BATCH, &(struct sched_param){0}));
	print_result("sched_setattr", syscall(SYS_sched_setattr, target, &attributes, 0));
	print_result("setpriority", setpriority(PRIO_PROCESS, target, 19));
	print_result("ioprio_set", syscall(SYS_ioprio_set, IOPRIO_PROCESS, target, IOPRIO_IDLE));
	print_result("oom_score_adj", open_proc("oom_score_adj", O_WRONLY));
	print_result("maps", open_proc("maps", O_RDONLY));

	int unconnected = socket(AF_UNIX, SOCK_STREAM, 0);
	print_result("F_SETOWN", fcntl(unconnected, F_SETOWN, target));
	print_result("F_SETOWN_EX", fcntl(unconnected, F_SETOWN_EX, &(struct f_owner_ex){F_OWNER_TID, target}));
	print_result("FIOSETOWN", ioctl(unconnected, FIOSETOWN_, &target));
	print_result("SIOCSPGRP", ioctl(unconnected, SIOCSPGRP_, &target));
	print_result("F_SETSIG", fcntl(unconnected, F_SETSIG, SIGKILL));
	CHECK(open_proc("status", O_RDONLY) >= 0);
}

static int sent;

CASE(queue_number) { OK(sigqueue(target, SIGRTMIN, (union sigval){.sival_ptr = (void *)7})); }
CASE(queue_pointer) { OK(sigqueue(target, SIGRTMIN, (union sigval){.sival_ptr = &sent})); }

static void *receive(void) {
	siginfo_t info;
	sigset_t set = block(SIGRTMIN);
	CHECK(sigwaitinfo(&set, &info) == SIGRTMIN);
	return info.si_ptr;
}

// Stands for a process outside the program.
CASE(receive) { receive(), mark(); }

static void receive_own_values(void) { CHECK(receive() == &sent && (int)(intptr_t)receive() == 7); }

CASE(queue_to_child) {
	target = start_child(receive_own_values);
	case_queue_pointer();
	union sigval beside_stale_bytes = {.sival_ptr = &sent};
	memcpy(&beside_stale_bytes, &(int){7}, sizeof(int));
	OK(sigqueue(target, SIGRTMIN, beside_stale_bytes));
	OK(status_of(target));
}

// The upper part of an address is a number that differs between replicas.
CASE(queue_secret_to_self) {
	OK(sigqueue(getpid(), SIGRTMIN, (union sigval){.sival_ptr = (void *)((uintptr_t)&sent >> STEP)}));
	case_receive();
}

static char **command;

static void execute(void) { OK(execv(command[0], command)); }

int main(int argc, char **argv) {
	CHECK(argc > 1);
	if (equal(argv[1], "parent")) {
		command = argv + 2;
		int status = status_of(start_child(execute));
		return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
	}
	block(SIGRTMIN);
	CHECK((target = ask()) > 0);
	run_case(argv[1]);
}
