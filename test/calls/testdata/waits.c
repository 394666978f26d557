// poll, select and epoll.
#include "stale.h"

#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/select.h>

static int ready, idle;

static struct pollfd *watch_both(void)
{
	struct pollfd *fds = room();
	fds[0].fd = idle, fds[1].fd = ready, fds[2].fd = -1;
	fds[0].events = fds[1].events = POLLIN;
	return fds;
}

static void check_events(int second)
{
	struct pollfd *fds = got();
	CHECK(fds[0].revents == 0 && fds[1].revents == second && fds[2].revents == 0);
	CHECK(untouched(&fds[2].events, 2) && untouched(fds + 3, 8));
}

static void check_counted_down(const struct timespec *left)
{
	AGREE(*left);
	CHECK(left->tv_sec < 3600);
}

static void polls(void)
{
	EQ(sys(poll, watch_both(), 3, -1), 1);
	check_events(POLLIN);
	struct timespec *left = AN_HOUR;
	EQ(sys(ppoll, watch_both(), 3, left, NULL), 1);
	check_events(POLLIN);
	check_counted_down(left);
	static const struct timespec read_only = {3600, 0};
	EQ(sys(ppoll, watch_both(), 3, &read_only, SIGNALS(SIGUSR1), SIGSET_SIZE), 1);
}

// Only the bits below the count are set or cleared.
static fd_set *select_both(void)
{
	fd_set *set = room();
	for (int fd = 0; fd <= idle; fd++)
		FD_CLR(fd, set);
	FD_SET(ready, set);
	FD_SET(idle, set);
	return set;
}

static void selects(void)
{
	struct { uint64_t *mask; long size; } masks[] = {{SIGNALS(SIGUSR1), SIGSET_SIZE}, {NULL, stale()}};
	EQ(sys(select, idle + 1, select_both(), NULL, NULL, NO_TIME), 1);
	WROTE(8);
	EQ(GOT(long), 1L << ready);
	for (size_t i = 0; i < COUNT(masks); i++) {
		struct timespec *left = AN_HOUR;
		EQ(sys(pselect6, idle + 1, NULL, select_both(), NULL, left, masks + i), 2);
		WROTE(8);
		check_counted_down(left);
	}
}

static void check_own_pointer(void)
{
	struct epoll_event *events = got();
	CHECK(events[0].events == EPOLLIN && events[0].data.ptr == &ready && untouched(events + 1, 12));
}

static void epolls(void)
{
	OK(sys(epoll_create, 1));
	int fd = OK(sys(epoll_create1, EPOLL_CLOEXEC));
	OK(sys(epoll_ctl, fd, EPOLL_CTL_ADD, ready, GIVEN(struct epoll_event, EPOLLIN, {.ptr = &idle})));
	OK(sys(epoll_ctl, fd, EPOLL_CTL_MOD, ready, GIVEN(struct epoll_event, EPOLLIN, {.ptr = &ready})));
	EQ(sys(epoll_wait, fd, room(), 4, -1), 1);
	check_own_pointer();
	EQ(sys(epoll_pwait, fd, room(), 4, 0, NULL), 1);
	check_own_pointer();
	if (MAY(sys(epoll_pwait2, fd, room(), 4, AN_HOUR, SIGNALS(SIGUSR1), SIGSET_SIZE), ENOSYS))
		check_own_pointer();
	OK(sys(epoll_ctl, fd, EPOLL_CTL_DEL, ready, room()));
	EQ(sys(epoll_wait, fd, room(), 4, 0), 0);
	WROTE(0);
}

static void ignore(int signal) { (void)signal; }

// A pending signal that the call's own mask lets through ends it at once.
static void interruptions(void)
{
	signal(SIGUSR2, ignore);
	block_signal(SIGUSR2);
	EQ(sys(read, ready, room(), 8L), 8);
	OK(raise(SIGUSR2));
	struct timespec *left = AN_HOUR;
	EQ(sys(ppoll, watch_both(), 3, left, SIGNALS(SIGUSR1), SIGSET_SIZE), -EINTR);
	check_events(0);
	check_counted_down(left);
}

int main(void)
{
	ready = OK(sys(eventfd, 1));
	idle = OK(sys(eventfd2, 0, EFD_NONBLOCK));
	polls();
	selects();
	epolls();
	interruptions();
}
