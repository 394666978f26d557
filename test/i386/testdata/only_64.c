// Runs a command under a filter that lets no 32-bit program work. With --execve first, the filter
// instead fails the command's own attempts to execute anything, as a kernel without such support would.
#include "../../testdata/check.h"

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

int main(int argc, char **argv) {
	CHECK(argc > 2);
	int fails_execve = equal(argv[1], "--execve");
	char **command = argv + 1 + fails_execve;
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_ABS, offsetof(struct seccomp_data, arch)),
		BPF_JUMP(BPF_JMP | BPF_JEQ, AUDIT_ARCH_X86_64, 1, 0),
		BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS),
		BPF_STMT(BPF_LD | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_execve, 0, 1),
		BPF_STMT(BPF_RET, fails_execve ? SECCOMP_RET_ERRNO | ENOEXEC : SECCOMP_RET_ALLOW),
		BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
	};
	OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(code), code}));
	OK(syscall(SYS_execveat, AT_FDCWD, command[0], command, environ, 0));
}
