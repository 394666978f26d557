package calls

import "golang.org/x/sys/unix"

var (
	// An itimerval has the layout of an itimerspec.
	itimerspec    = array(timespec.shape, fixed(2))
	itimerspecOut = out(fixed(32))
	remainder     = timespecOut.on(onInterrupt)
)

// adjustClock is the row of a call whose last argument is a struct timex. The kernel reads
// only the modes, unless they ask for a change.
func adjustClock(before ...arg) Row {
	const timexSize = 208
	query := ref(structure(flags, pad(4), reply(timexSize-8)))
	return by(append(before, query)...).field(0).
		otherwise(refused("it steers the clock of the whole machine")).
		among([]command{{"QUERY", 0, effect()}, {"ADJ_OFFSET_SS_READ", unix.ADJ_OFFSET_SS_READ, effect()}})
}

var timeRows = rows{
	unix.SYS_TIME:            leader(Local, longOut),
	unix.SYS_GETTIMEOFDAY:    leader(Local, timespecOut, longOut),
	unix.SYS_CLOCK_GETTIME:   leader(Local, clock, timespecOut),
	unix.SYS_CLOCK_GETRES:    leader(Local, clock, timespecOut),
	unix.SYS_NANOSLEEP:       leader(Local, timespec, remainder),
	unix.SYS_CLOCK_NANOSLEEP: leader(Local, clock, flags, timespec, remainder.only(ifNone(1, unix.TIMER_ABSTIME))),

	unix.SYS_SETTIMEOFDAY:  effect(timespec, ref(structure(integer, integer))),
	unix.SYS_CLOCK_SETTIME: effect(clock, timespec),
	unix.SYS_ADJTIMEX:      adjustClock(),
	unix.SYS_CLOCK_ADJTIME: adjustClock(clock),

	unix.SYS_ALARM:            effect(unsigned),
	unix.SYS_GETITIMER:        effect(integer, itimerspecOut),
	unix.SYS_SETITIMER:        effect(integer, itimerspec, itimerspecOut),
	unix.SYS_TIMER_CREATE:     effect(clock, sigevent, intOut),
	unix.SYS_TIMER_SETTIME:    effect(integer, flags, itimerspec, itimerspecOut),
	unix.SYS_TIMER_GETTIME:    effect(integer, itimerspecOut),
	unix.SYS_TIMER_GETOVERRUN: effect(integer),
	unix.SYS_TIMER_DELETE:     effect(integer),
	unix.SYS_TIMERFD_CREATE:   effect(clock, flags),
	unix.SYS_TIMERFD_SETTIME:  effect(fd, flags, itimerspec, itimerspecOut),
	unix.SYS_TIMERFD_GETTIME:  leader(Input, fd, itimerspecOut),
}
