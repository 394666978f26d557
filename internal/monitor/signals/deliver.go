package signals

import (
	"fmt"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// harmless is the call that a thread is aimed at when it must enter the kernel's signal path without
// running any of the program. It never runs.
var harmless = replica.Call(sys.Getpid)

// Deliver runs with all threads at the same point. It sets up a handler's frame in every replica for
// each signal that the leader would take now.
func (s *Thread) Deliver() error {
	afterHandler := s.spacing == justReturned
	if afterHandler {
		s.spacing = running
	}
	for s.isDue() || s.expected {
		err := s.withNext(func(threads replica.Group, info tracee.Siginfo) error {
			if afterHandler && s.isTimerAgain(info) {
				s.spacing = postponed
				return s.hold(threads.Leader(), info)
			}
			afterHandler = false
			return s.enterHandler(threads, info)
		})
		if err != nil {
			return err
		}
	}
	if afterHandler {
		s.streak = 0
	}
	return nil
}

// isTimerAgain recognises a signal that may come from a timer, and has been taken since the program last ran.
func (s *Thread) isTimerAgain(info tracee.Siginfo) bool {
	fromTimer := info.Signal() < tracee.FirstRealTime || info.Code == tracee.FromTimer
	return fromTimer && s.streak.Has(info.Signal()) && info.Sender() != s.set.Process().PID()
}

// withNext lets the kernel go through the leader's pending signals. If one needs a handler, take is
// called with the leader stopped for it.
func (s *Thread) withNext(take func(replica.Group, tracee.Siginfo) error) error {
	threads, err := s.set.Stop()
	if err != nil {
		return err
	}
	return s.set.Task.Holding(&s.process.actions.lock, func() error {
		info, found, err := s.runToNext(threads.Leader())
		if !found || err != nil {
			return err
		}
		return take(threads, info)
	})
}

func (s *Thread) runToNext(leader replica.Stopped) (info tracee.Siginfo, found bool, err error) {
	if err := s.Requeue(leader); err != nil {
		return info, false, err
	}
	s.expected = false
	if err := leader.Aim(harmless); err != nil {
		return info, false, err
	}
	err = leader.RunUntil(tracee.Run, func() (_ bool, err error) {
		if leader.Cause() == tracee.Signaled {
			info, found, err = s.screen(leader, tracee.Run)
		}
		return found || leader.Cause() == tracee.AtCall, err
	})
	return info, found, err
}

// Interrupt implements execute.Signals.
func (s *Thread) Interrupt(prepare func(restarts bool) error) (handled bool, err error) {
	err = s.withNext(func(threads replica.Group, info tracee.Siginfo) error {
		handled = true
		if err := prepare(s.process.actions.table[info.Signal()].Flags&tracee.FlagRestart != 0); err != nil {
			return err
		}
		return s.enterHandler(threads, info)
	})
	return handled, err
}

// enterHandler has the kernel build a signal frame in every replica, and leaves each at the handler's
// first instruction. The leader must be stopped for a signal.
func (s *Thread) enterHandler(threads replica.Group, info tracee.Siginfo) error {
	sig, leader := info.Signal(), threads.Leader()
	s.set.Trace("signal " + tracee.SignalName(sig))
	switch entered, err := buildFrames(threads, info); {
	case err != nil:
		return err
	case entered == 0:
		// There was no room for the frame.
		return s.DieOf(leader, unix.SIGSEGV)
	case entered < threads.Len():
		return &report.Divergence{Kind: report.Crash, Summary: fmt.Sprintf("not every replica had a stack on which to take %s", tracee.SignalName(sig))}
	}
	action := &s.process.actions.table[sig]
	if action.Flags&tracee.FlagResetHandler != 0 {
		action.Handler = tracee.HandlerDefault
	}
	s.streak = s.streak.With(sig)
	for t := range threads.All() {
		completeFrame(t, leader, action.Flags)
	}
	return s.maskChanged(threads)
}

// completeFrame gives a follower's the leader's mask, and i386's a place to return to. The kernel has just written there.
func completeFrame(t, leader replica.Stopped, flags tracee.ActionFlags) {
	abi, own, leaders := t.ABI(), t.Regs(), leader.Regs()
	if !t.IsLeader() {
		for half, at := range abi.FrameMask(leaders.SP(), flags) {
			outer, _ := mem.Load[uint32](leader, at)
			mem.Store(t, abi.FrameMask(own.SP(), flags)[half], outer)
		}
	}
	if restorer := agent.PlainRestorer; abi == guest.I386 && flags&tracee.FlagRestorer == 0 {
		if flags&tracee.FlagSiginfo != 0 {
			restorer = agent.Restorer
		}
		abi.StoreWord(t, own.SP(), uint64(t.Entry(restorer)))
	}
}

// buildFrames returns how many of the threads have entered the handler.
func buildFrames(threads replica.Group, info tracee.Siginfo) (entered int, err error) {
	if err := threads.Followers().Each(stopForSignal); err != nil {
		return 0, err
	}
	if err := threads.Each(func(t replica.Stopped) error { return t.StartHandler(ownSiginfo(t, info)) }); err != nil {
		return 0, err
	}
	for _, t := range threads.Set().Threads() {
		stopped, err := t.Next()
		if err == nil {
			err = stopped.Load()
		}
		if err != nil {
			return 0, err
		}
		if stopped.Signal() == unix.SIGTRAP {
			entered++
		}
	}
	return entered, nil
}

// stopForSignal brings a follower to a stop at which any signal can be put in.
func stopForSignal(t replica.Stopped) error {
	if err := t.Raise(unix.SIGURG); err != nil {
		return err
	}
	if err := t.Aim(harmless); err != nil {
		return err
	}
	return t.RunTo(tracee.Signaled, tracee.Run)
}

// ownSiginfo gives a replica its own version of the addresses in the leader's siginfo.
func ownSiginfo(t replica.Stopped, info tracee.Siginfo) tracee.Siginfo {
	switch {
	case info.IsFault():
		info.Subject = t.Arrival().Fault.Subject
	case info.Signal() == unix.SIGSYS && info.Code == tracee.FromSeccomp:
		info.Subject = uint64(t.Own(mem.Addr(info.Subject)))
	case info.Code < 0:
		info.Value = t.Set().Process().Space().Recall(info.Value, t.Index())
	}
	return info
}

// maskChanged follows a handler's entry or return, both of which set every replica's mask.
func (s *Thread) maskChanged(threads replica.Group) error {
	if err := threads.Leader().RefreshMask(); err != nil {
		return err
	}
	if err := s.Look(); err != nil {
		return err
	}
	return threads.Followers().Each(replica.Stopped.ApplyMask)
}

// Sigreturn handles rt_sigreturn.
func (s *Thread) Sigreturn(c execute.Call) error {
	if err := s.Requeue(c.Leader()); err != nil {
		return err
	}
	if _, err := c.Threads.Try(c.AsMade); err != nil {
		return err
	}
	if err := c.Threads.Each(replica.Stopped.Reload); err != nil {
		return err
	}
	s.spacing = justReturned
	return s.maskChanged(c.Threads)
}
