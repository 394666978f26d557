// Handlers, masks, and every way to send a signal to oneself.
#include "stale.h"

#include <sys/signalfd.h>
#include <sys/time.h>

static volatile sig_atomic_t handled;

static void count(int signal) { handled += signal != 0; }

static void actions(void)
{
	struct action { void (*handler)(int); unsigned long flags; void *restorer; uint64_t mask; };
	signal(SIGUSR1, count);
	OK(sys(rt_sigaction, SIGUSR1, NULL, room(), SIGSET_SIZE));
	CHECK(GOT(struct action).handler == count);
	OK(sys(rt_sigaction, SIGALRM, given(room_bytes, sizeof(struct action)), NULL, SIGSET_SIZE));
	OK(sys(rt_sigaction, SIGPIPE, GIVEN(struct action, SIG_IGN, 0, (void *)stale(), 0), NULL, SIGSET_SIZE));

	SOILED(stack_t, stack);
	char *base = new_pages(16);
	stack.ss_sp = base, stack.ss_flags = 0, stack.ss_size = 16 * PAGE;
	OK(sys(sigaltstack, &stack, NULL));
	soil(&stack, sizeof stack);
	stack.ss_flags = SS_DISABLE;
	OK(sys(sigaltstack, &stack, room()));
	CHECK(GOT(stack_t).ss_sp == base);
}

static void deliveries(void)
{
	OK(sys(kill, getpid(), SIGUSR1));
	OK(sys(tkill, gettid(), SIGUSR1));
	OK(sys(tgkill, getpid(), gettid(), SIGUSR1));
	EQ(handled, 3);
	block_signal(SIGUSR1);
	OK(sys(rt_sigprocmask, stale(), NULL, room(), SIGSET_SIZE));
	WROTE(SIGSET_SIZE);
	OK(raise(SIGUSR1));
	OK(sys(rt_sigpending, room(), SIGSET_SIZE));
	WROTE(SIGSET_SIZE);
	EQ(GOT(uint64_t), *SIGNALS(SIGUSR1));
	EQ(sys(rt_sigsuspend, SIGNALS(SIGUSR2), SIGSET_SIZE), -EINTR);
	EQ(handled, 4);
}

// The timer repeats, so one of its signals finds each call waiting.
static void interruptions(void)
{
	OK(sys(setitimer, ITIMER_REAL, GIVEN(struct itimerval, {0, 20000}, {0, 20000}), NULL));
	EQ(sys(pause), -EINTR);
	EQ(sys(nanosleep, AN_HOUR, room()), -EINTR);
	WROTE(sizeof(struct timespec));
	EQ(sys(clock_nanosleep, CLOCK_MONOTONIC, 0, AN_HOUR, room()), -EINTR);
	WROTE(sizeof(struct timespec));
	EQ(sys(clock_nanosleep, CLOCK_REALTIME, TIMER_ABSTIME, GIVEN(struct timespec, time(NULL) + 3600, 0), room()), -EINTR);
	WROTE(0);
	OK(sys(setitimer, ITIMER_REAL, GIVEN(struct itimerval, {0, 0}, {0, 0}), NULL));
}

static siginfo_t *queued(void *value)
{
	siginfo_t *info = room();
	info->si_signo = SIGUSR1, info->si_errno = 0, info->si_code = SI_QUEUE;
	info->si_pid = getpid(), info->si_uid = getuid(), info->si_ptr = value;
	return info;
}

static void receive(void *value)
{
	EQ(sys(rt_sigtimedwait, SIGNALS(SIGUSR1), room(), AN_HOUR, SIGSET_SIZE), SIGUSR1);
	CHECK(GOT(siginfo_t).si_ptr == value && untouched(room_bytes + sizeof(siginfo_t), 8));
}

static void values(void)
{
	static char places[4];
	OK(sys(rt_sigqueueinfo, getpid(), SIGUSR1, queued(places)));
	receive(places);
	OK(sys(rt_tgsigqueueinfo, getpid(), gettid(), SIGUSR1, queued(places + 1)));
	receive(places + 1);
	OK(sys(pidfd_send_signal, (int)OK(sys(pidfd_open, getpid(), 0)), SIGUSR1, queued(places + 2), 0));
	receive(places + 2);

	SOILED(struct sigevent, event);
	event.sigev_notify = SIGEV_SIGNAL, event.sigev_signo = SIGUSR1, event.sigev_value.sival_ptr = places + 3;
	OK(sys(timer_create, CLOCK_MONOTONIC, &event, room()));
	OK(sys(timer_settime, GOT(int), 0, GIVEN(struct itimerspec, {0, 0}, {0, 1}), NULL));
	receive(places + 3);
}

static void descriptors(void)
{
	int fd = OK(sys(signalfd, -1, SIGNALS(SIGUSR2), SIGSET_SIZE));
	EQ(sys(signalfd4, fd, SIGNALS(SIGUSR1), SIGSET_SIZE, 0), fd);
	OK(raise(SIGUSR1));
	WROTE(EQ(sys(read, fd, room(), ROOM_SIZE), sizeof(struct signalfd_siginfo)));
	EQ(GOT(struct signalfd_siginfo).ssi_pid, getpid());
}

int main(void)
{
	actions();
	deliveries();
	interruptions();
	values();
	descriptors();
}
