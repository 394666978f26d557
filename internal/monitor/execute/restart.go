package execute

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// ErrRestart is what a handler returns for a call that a signal kept from happening. Restart deals with it.
var ErrRestart = errors.New("the call must be made again")

// Restart puts all threads back before their call, so that they take a signal first.
func (e *Executor) Restart(c *check.Call) error {
	threads, err := e.set.Stop()
	if err != nil {
		return err
	}
	for t := range threads.All() {
		t.Edit().Rewind()
	}
	e.signals.Expect()
	return nil
}

// untilReturned makes a call until it has a result that it would have natively, or a handler has been entered.
func (l leaderCall) untilReturned(made replica.Request) (calls.Result, Outcome, error) {
	started, first := time.Now(), made
	if l.call.Row().Class == calls.Local && l.set.TakeBrokenWait(l.call.Args()) {
		first.Nr = sys.RestartSyscall // The kernel still knows when it was to end.
	}
	result, err := l.attempt(first)
	// A close is done, even if it says that it was interrupted.
	for err == nil && result.Interrupted() && made.Nr != sys.Close {
		var handled bool
		if handled, err = l.interruptWith(result); handled {
			return result, Signalled, err
		}
		// Only tracing made the call return: natively the signal would have been dropped.
		if err == nil {
			err = l.around.BeforeRetry()
		}
		if err == nil {
			result, err = l.retry(made, result, time.Since(started))
		}
		if made.Nr == sys.Connect && result.Errno() == unix.EALREADY {
			result = calls.Failure(unix.EINPROGRESS) // It was this very call that began it.
		}
	}
	return result, Returned, err
}

// interruptWith ends a call that a signal broke into, if that signal has a handler.
func (l leaderCall) interruptWith(result calls.Result) (handled bool, err error) {
	return l.signals.Interrupt(func(restarts bool) error {
		if result == calls.RestartAlways || result == calls.RestartIfAsked && restarts {
			l.call.Note(result)
			return l.Restart(l.call)
		}
		return l.share(calls.Failure(unix.EINTR))
	})
}

// retry resumes a call that has been interrupted in the leader alone, without starting its timeout afresh.
func (l leaderCall) retry(made replica.Request, result calls.Result, elapsed time.Duration) (calls.Result, error) {
	if result == calls.RestartFromBlock {
		made.Nr = sys.RestartSyscall
	}
	if result.Errno() != unix.EINTR {
		return l.attempt(made)
	}
	if arg, ok := l.call.Row().TimeoutMilliseconds(); ok {
		if limit := time.Duration(int32(made.Args[arg])) * time.Millisecond; limit > 0 {
			made.Args[arg] = uint64(max(0, limit-elapsed+time.Millisecond-1).Milliseconds())
		}
		return l.attempt(made)
	}
	arg, ok := l.call.Row().TimeoutTimespec()
	if !ok {
		return l.attemptUndisturbed(made)
	}
	limit, ok := l.call.Dialect().LoadTimeout(l.leader, mem.Addr(made.Args[arg]))
	if !ok {
		return l.attempt(made)
	}
	err := l.call.WithArea(func(area check.Area) (err error) {
		l.leader.Write(area.Open.Start, l.call.Dialect().Timespec(max(0, limit-elapsed)))
		made.Args[arg] = uint64(area.Open.Start)
		result, err = l.attempt(made)
		return err
	})
	return result, err
}

// attemptUndisturbed blocks ignored signals during a call whose timeout is out of reach, such as
// a socket's. A stream of them would otherwise keep it from ever expiring.
func (l leaderCall) attemptUndisturbed(made replica.Request) (calls.Result, error) {
	if failure, err := l.around.Admit(l.call); failure != 0 || err != nil {
		return failure, err
	}
	return l.enterShunning(made)
}

// shun blocks signals in a leader that has entered a call. One that came on its way in would break into
// the call even so, as the kernel forgets a pending signal only on its way back to the program.
func (l leaderCall) shun(entered replica.Request, signals tracee.SignalSet) error {
	if err := l.leader.Shun(signals); err != nil {
		return err
	}
	if waiting, err := l.set.WaitingSignals(); waiting&signals == 0 || err != nil {
		return err
	}
	if _, err := l.leader.Try(replica.Call(sys.Getpid)); err != nil {
		return err
	}
	return l.leader.Enter(entered)
}

// showsIgnored reports whether a signal that only tracing lets in would change the call's outcome beyond repair.
func (l leaderCall) showsIgnored() bool {
	row, nr := l.call.Row(), l.call.Nr()
	transfers := row.Consumes() || row.Class == calls.Output
	flags, hasFlags := row.MessageFlags()
	switch {
	case row.Who != calls.Leader || l.around.SeesCores() || hasFlags && l.call.Args()[flags]&unix.MSG_DONTWAIT != 0:
		return false
	case nr == sys.Connect || nr == sys.Recvmmsg || l.files.limits.tunedWaits && (transfers || row.Accepts()):
		return true
	case hasFlags && row.Class == calls.Input:
		return l.call.Args()[flags]&unix.MSG_WAITALL != 0
	}
	return transfers && (row.Completion == calls.AsReturned || row.Completion == calls.SendsEach) && nr != sys.Getdents64
}
