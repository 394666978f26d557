// Clocks and timers. Calls that would set a clock are given arguments that the kernel rejects.
#include "stale.h"

#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/timex.h>

static void clocks(void)
{
	long now = OK(sys(time, room()));
	WROTE(sizeof now);
	EQ(GOT(long), now);
	OK(sys(gettimeofday, room(), room_bytes + sizeof(struct timeval)));
	WROTE(sizeof(struct timeval) + sizeof(struct timezone));
	EACH(call, long, SYS_clock_gettime, SYS_clock_getres) {
		OK(SYS_N(*call, CLOCK_MONOTONIC, room()));
		WROTE(sizeof(struct timespec));
	}
	OK(sys(nanosleep, NO_TIME, room()));
	WROTE(0);
	OK(sys(clock_nanosleep, CLOCK_MONOTONIC, TIMER_ABSTIME, NO_TIME));
	EQ(sys(settimeofday, GIVEN(struct timeval, -1, -1), NULL), -EINVAL);
	EQ(sys(clock_settime, CLOCK_MONOTONIC, GIVEN(struct timespec, -1, -1)), -EINVAL);
}

static struct timex *query(unsigned modes)
{
	struct timex *state = room();
	state->modes = modes;
	return state;
}

static void check_state(void)
{
	AGREE(GOT(struct timex).time);
	CHECK(GOT(struct timex).tick > 0 && untouched(room_bytes + sizeof(struct timex), 8));
}

static void adjustments(void)
{
	EACH(modes, unsigned, 0, ADJ_OFFSET_SS_READ) {
		OK(sys(adjtimex, query(*modes)));
		check_state();
		OK(sys(clock_adjtime, CLOCK_REALTIME, query(*modes)));
		check_state();
	}
}

#define IN_AN_HOUR GIVEN(struct itimerspec, {0, 0}, {3600, 0})

static void check_armed(bool armed)
{
	WROTE(sizeof(struct itimerspec));
	EQ(GOT(struct itimerspec).it_value.tv_sec > 0, armed);
}

static void timers(void)
{
	EQ(sys(alarm, 3600), 0);
	OK(sys(getitimer, ITIMER_REAL, room()));
	check_armed(true);
	OK(sys(setitimer, ITIMER_REAL, IN_AN_HOUR, room()));
	check_armed(true);

	SOILED(struct sigevent, event);
	event.sigev_notify = SIGEV_NONE;
	OK(sys(timer_create, CLOCK_MONOTONIC, &event, room()));
	WROTE(sizeof(int));
	int timer = GOT(int);
	OK(sys(timer_settime, timer, 0, IN_AN_HOUR, room()));
	check_armed(false);
	OK(sys(timer_gettime, timer, room()));
	check_armed(true);
	EQ(sys(timer_getoverrun, timer), 0);
	OK(sys(timer_delete, timer));

	int fd = OK(sys(timerfd_create, CLOCK_MONOTONIC, TFD_CLOEXEC));
	OK(sys(timerfd_settime, fd, 0, IN_AN_HOUR, room()));
	check_armed(false);
	OK(sys(timerfd_gettime, fd, room()));
	check_armed(true);
}

int main(void)
{
	clocks();
	adjustments();
	timers();
}
