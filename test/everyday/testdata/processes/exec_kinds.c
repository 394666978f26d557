// Failed execs, which return, and then the exec of a descriptor and of a script.
#include "../everyday.h"

static char *args[] = {"name", "one", "two words", NULL}, *variables[] = {"ONLY=this", NULL};

static int exec_file(const char *path, mode_t mode, const char *content) {
	int fd = creat(path, mode);
	CHECK(dprintf(fd, "%s", content) > 0);
	OK(close(fd));
	execve(path, args, variables);
	return errno;
}

static int exec_descriptor(int fd) { return fexecve(fd, args, variables); }

int main(void) {
	CHECK(execve("missing", args, variables) == -1 && errno == ENOENT);
	CHECK(exec_file("forbidden", 0644, "#!/bin/sh\n") == EACCES);
	CHECK(exec_file("garbage", 0755, "garbage\n") == ENOEXEC);
	CHECK(exec_file("orphan", 0755, "#!/no/such/interpreter\n") == ENOENT);
	OK(reap(fork_child(exec_descriptor, open("/bin/echo", O_RDONLY | O_CLOEXEC))));
	return exec_file("./script", 0755, "#!/bin/sh -e\necho \"$0|$1|$2|$ONLY\"\n");
}
