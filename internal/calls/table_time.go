package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
)

var (
	// An itimerval has the layout of an itimerspec.
	itimerspec    = array(timespec.shape, fixed(2))
	itimerspecOut = out(fixed(32))
	remainder     = timespecOut.on(onInterrupt)
)

// adjustClock is the row of a call whose last argument is a struct timex. The kernel reads
// only the modes, unless they ask for a change.
func adjustClock(before ...arg) Row {
	query := ref(structure(flags, pad(4), reply(36), pad(4), reply(68), pad(4), reply(44), pad(44)))
	return by(append(before, query)...).field(0).
		otherwise(declined(unix.EPERM, "it steers the clock of the whole machine")).
		among([]command{{"QUERY", 0, effect()}, {"ADJ_OFFSET_SS_READ", unix.ADJ_OFFSET_SS_READ, effect()}})
}

var timeRows = rows{
	sys.Time:           leader(Local, longOut),
	sys.Gettimeofday:   leader(Local, timespecOut, longOut),
	sys.ClockGettime:   leader(Local, clock, timespecOut),
	sys.ClockGetres:    leader(Local, clock, timespecOut),
	sys.Nanosleep:      leader(Local, timespec, remainder),
	sys.ClockNanosleep: leader(Local, clock, flags, timespec, remainder.only(ifNone(1, unix.TIMER_ABSTIME))),

	sys.Settimeofday: effect(timespec, ref(structure(integer, integer))),
	sys.ClockSettime: effect(clock, timespec),
	sys.Adjtimex:     adjustClock(),
	sys.ClockAdjtime: adjustClock(clock),

	sys.Alarm:           effect(unsigned),
	sys.Getitimer:       effect(integer, itimerspecOut),
	sys.Setitimer:       effect(integer, itimerspec, itimerspecOut),
	sys.TimerCreate:     effect(clock, sigevent, intOut),
	sys.TimerSettime:    effect(integer, flags, itimerspec, itimerspecOut),
	sys.TimerGettime:    effect(integer, itimerspecOut),
	sys.TimerGetoverrun: effect(integer),
	sys.TimerDelete:     effect(integer),
	sys.TimerfdCreate:   effect(clock, flags),
	sys.TimerfdSettime:  effect(fd, flags, itimerspec, itimerspecOut),
	sys.TimerfdGettime:  leader(Input, fd, itimerspecOut),
}
