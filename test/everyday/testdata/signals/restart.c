// Blocked calls that a handler interrupts: they fail with EINTR, or restart, as the kernel decides.
#include "../everyday.h"

#include <poll.h>
#include <sys/epoll.h>
#include <sys/select.h>

#define INTERRUPTED(call) CHECK((call) == -1 && errno == EINTR)

static int ends[2];
static volatile sig_atomic_t countdown;

HANDLER(on_alarm) {
	if (countdown > 0 && --countdown == 0)
		CHECK(write(ends[1], "x", 1) == 1);
}

int main(void) {
	char byte;
	OK(pipe(ends));
	handle(SIGALRM, on_alarm, 0);
	alarm_every(5000);
	INTERRUPTED(read(ends[0], &byte, 1));

	handle(SIGALRM, on_alarm, SA_RESTART);
	countdown = 3;
	CHECK(read(ends[0], &byte, 1) == 1 && countdown == 0);

	// These never restart.
	struct timespec left = {0};
	struct timeval limit = {30, 0};
	INTERRUPTED(nanosleep(&(struct timespec){30, 0}, &left));
	INTERRUPTED(select(0, NULL, NULL, NULL, &limit));
	CHECK(left.tv_sec > 0 && limit.tv_sec > 0 && limit.tv_sec < 30);
	agree("%ld %ld", left.tv_nsec, limit.tv_usec);
	INTERRUPTED(poll(&(struct pollfd){.fd = ends[0], .events = POLLIN}, 1, -1));
	INTERRUPTED(epoll_wait(epoll_create1(0), &(struct epoll_event){0}, 1, -1));
	INTERRUPTED(pause());

	// A write that has made progress returns its count.
	static char large[1 << 20];
	CHECK(write(ends[1], large, sizeof large) == fcntl(ends[1], F_GETPIPE_SZ));
}
