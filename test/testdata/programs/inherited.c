// Prints what a program inherits from its caller.
#include "../check.h"

#include <sys/resource.h>
#include <sys/stat.h>

static void print_descriptors(void) {
	for (int fd = 0; fd < 1024; fd++) {
		struct stat status;
		if (fstat(fd, &status) == 0)
			printf("fd %d type %o flags %o %d\n", fd, status.st_mode & S_IFMT, fcntl(fd, F_GETFL), fcntl(fd, F_GETFD));
	}
}

static void print_signals(void) {
	sigset_t blocked;
	OK(sigprocmask(SIG_BLOCK, NULL, &blocked));
	for (int signal = 1; signal < NSIG; signal++) {
		struct sigaction action;
		if (sigaction(signal, NULL, &action) == 0 && action.sa_handler != SIG_DFL)
			printf("signal %d ignored\n", signal);
		if (sigismember(&blocked, signal) == 1)
			printf("signal %d blocked\n", signal);
	}
}

int main(int argc, char **argv) {
	for (int i = 0; i < argc; i++)
		printf("argument [%s]\n", argv[i]);
	for (char **variable = environ; *variable; variable++)
		printf("variable [%s]\n", *variable);
	printf("folder %s\numask %o\n", get_current_dir_name(), umask(0));
	for (int resource = 0; resource < RLIM_NLIMITS; resource++) {
		struct rlimit limit;
		OK(getrlimit(resource, &limit));
		printf("limit %d %lu %lu\n", resource, limit.rlim_cur, limit.rlim_max);
	}
	print_descriptors();
	print_signals();
}
