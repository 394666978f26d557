// A thread other than the first executes this program again, while others are busy.
#include "../everyday.h"

enum { KEPT = 10, CLOSED = 11 };

THREAD(exec_again) {
	char pid[16];
	snprintf(pid, sizeof pid, "%d", getpid());
	execl("/proc/self/exe", "again", pid, NULL);
	return NULL;
}

THREAD(greet) {
	say("a thread of the new program\n");
	return NULL;
}

int main(int argc, char **argv) {
	if (argc > 1) {
		CHECK(getpid() == atoi(argv[1]) && gettid() == getpid());
		CHECK(fcntl(KEPT, F_GETFD) == 0 && fcntl(CLOSED, F_GETFD) == -1);
		CHECK(signal(SIGUSR1, SIG_DFL) == SIG_IGN);
		join(spawn(greet, 0));
		return 0;
	}
	CHECK(dup3(STDOUT_FILENO, KEPT, 0) == KEPT && dup3(STDOUT_FILENO, CLOSED, O_CLOEXEC) == CLOSED);
	signal(SIGUSR1, SIG_IGN);
	spawn(stay_busy, 0);
	spawn(stay_busy, 0);
	join(spawn(exec_again, 0));
	return 1;
}
