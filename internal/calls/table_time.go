package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
)

var (
	// An itimerval has the layout of an itimerspec.
	itimerspec    = array(timespec.shape, fixed(2))
	itimerspecOut = out(fixed(32)).byDialect(16, 32)
	remainder     = timespecOut.on(onInterrupt)
)

// adjustClock is the row of a call whose last argument is a struct timex. The kernel reads
// only the modes, unless they ask for a change.
func adjustClock(before ...arg) Row {
	gap := pad(4).byDialect(0, 4)
	query := ref(structure(flags, gap, reply(36).byDialect(20, 36), gap, reply(68).byDialect(36, 68), gap, reply(44).byDialect(68, 44), pad(44).byDialect(0, 44)))
	return by(append(before, query)...).field(0).
		otherwise(declined(unix.EPERM, "it steers the clock of the whole machine")).
		among([]command{{"QUERY", 0, effect()}, {"ADJ_OFFSET_SS_READ", unix.ADJ_OFFSET_SS_READ, effect()}})
}

// The kernel has stored the id by the time it looks for the owner of a CPU clock, or at the right to an alarm clock.
var timerID = intOut.writtenDespite(ifAny(0, 1<<31), ifBits(0, ^uint64(1), unix.CLOCK_REALTIME_ALARM))

var timeRows = rows{
	sys.Time:           leader(Local, longOut),
	sys.Gettimeofday:   leader(Local, timespecOut, wideOut),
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
	sys.TimerCreate:     effect(clock, sigevent, timerID),
	sys.TimerSettime:    effect(integer, flags, itimerspec, itimerspecOut),
	sys.TimerGettime:    effect(integer, itimerspecOut),
	sys.TimerGetoverrun: effect(integer),
	sys.TimerDelete:     effect(integer),
	sys.TimerfdCreate:   effect(clock, flags),
	sys.TimerfdSettime:  effect(fd, flags, itimerspec, itimerspecOut),
	sys.TimerfdGettime:  leader(Input, fd, itimerspecOut),
}
