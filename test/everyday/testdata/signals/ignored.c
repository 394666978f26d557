// Ignored signals interrupt nothing, although the kernel delivers them to a traced process.
#include "../everyday.h"

#include <poll.h>
#include <sys/epoll.h>

static int started[2];

static int pester(int parent) {
	CHECK(write(started[1], "x", 1) == 1);
	for (;; usleep(2000)) {
		OK(kill(parent, SIGUSR1));
		OK(kill(parent, SIGWINCH));
		OK(kill(parent, SIGCHLD));
	}
	return 1;
}

int main(void) {
	signal(SIGUSR1, SIG_IGN);
	OK(pipe(started));
	pid_t child = fork_child(pester, getpid());
	CHECK(read(started[0], &(char){0}, 1) == 1);
	struct timespec limit = {0, 40000000};
	sigset_t never_sent = block(SIGUSR2);
	CHECK(epoll_wait(epoll_create1(0), &(struct epoll_event){0}, 1, 40) == 0);
	CHECK(sigtimedwait(&never_sent, NULL, &limit) == -1 && errno == EAGAIN);
	OK(nanosleep(&limit, NULL));
	OK(poll(NULL, 0, 40));
	OK(kill(child, SIGKILL));
	CHECK(reap(child) == -SIGKILL);
}
