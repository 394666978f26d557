// `filtered allow|deny ERRNO NAME... -- COMMAND...` runs a command under a filter, made with libseccomp as systemd's and
// Docker's are. An ERRNO of 0 kills. The name AF_UNIX stands for making a socket of that family.
#include "../../testdata/check.h"

#include <seccomp.h>
#include <sys/socket.h>

int main(int argc, char **argv) {
	CHECK(argc > 4);
	uint32_t denial = atoi(argv[2]) ? SCMP_ACT_ERRNO(atoi(argv[2])) : SCMP_ACT_KILL_PROCESS;
	int allows = equal(argv[1], "allow");
	scmp_filter_ctx filter = seccomp_init(allows ? denial : SCMP_ACT_ALLOW);
	for (argv += 3; !equal(*argv, "--"); argv++) {
		int number = seccomp_syscall_resolve_name(*argv);
		if (equal(*argv, "AF_UNIX"))
			OK(seccomp_rule_add(filter, denial, SCMP_SYS(socket), 1, SCMP_A0(SCMP_CMP_EQ, AF_UNIX)));
		else if (number >= 0)
			OK(seccomp_rule_add(filter, allows ? SCMP_ACT_ALLOW : denial, number, 0));
	}
	OK(seccomp_load(filter));
	OK(execvp(argv[1], argv + 1));
}
