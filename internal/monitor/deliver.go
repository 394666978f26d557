package monitor

import (
	"fmt"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// harmless is the call that a thread is aimed at when it must enter the kernel's signal path
// without running any of the program. It never runs.
var harmless = call(unix.SYS_GETPID)

// frameMask is the offset of uc_sigmask from the stack pointer at a handler's entry.
const frameMask = 304

// deliverSignals runs with all threads stopped at the same point. It sets up a handler's frame
// in every replica for each signal that the leader would take now.
func (s *set) deliverSignals() error {
	if err := s.adoptOrphans(); err != nil {
		return err
	}
	afterHandler := s.justReturned
	s.justReturned = false
	for len(s.held) > 0 && !s.postponed || s.probe {
		err := s.withNextSignal(func(info tracee.Siginfo) error {
			fromTimer := info.Signal() < firstRealTime || info.Code == tracee.FromTimer
			if afterHandler && fromTimer && s.streak.Has(info.Signal()) && info.Sender() != s.pids[0] {
				s.postponed = true
				return s.hold(info)
			}
			afterHandler = false
			return s.enterHandler(info)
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

// withNextSignal lets the kernel go through the leader's pending signals. If one needs a
// handler, take is called with the leader stopped for it.
func (s *set) withNextSignal(take func(tracee.Siginfo) error) error {
	if err := s.land(s.threads); err != nil {
		return err
	}
	return s.holding(&s.actions.lock, func() error {
		leader := s.leader()
		err := s.requeue()
		s.probe = false
		if err == nil {
			err = leader.aim(harmless)
		}
		if err == nil {
			err = leader.tid.Resume(tracee.Run, 0)
		}
		for err == nil {
			var event tracee.Event
			if event, err = leader.next(); err != nil || event.Cause == tracee.AtCall {
				break
			}
			if event.Cause != tracee.Signaled {
				err = leader.absorb(event, tracee.Run)
			} else if info, wanted, failed := leader.screen(tracee.Run); wanted {
				return take(info)
			} else {
				err = failed
			}
		}
		return err
	})
}

// interruptWith ends a call that a signal broke into, if that signal has a handler.
func (s *set) interruptWith(result calls.Result) (handled bool, err error) {
	err = s.withNextSignal(func(info tracee.Siginfo) error {
		handled = true
		asked := s.actions.table[info.Signal()].Flags&tracee.FlagRestart != 0
		if result == restartAlways || result == restartIfAsked && asked {
			s.result = result
			_ = s.rewind() // It cannot fail.
		} else if err := s.share(failure(unix.EINTR)); err != nil {
			return err
		}
		return s.enterHandler(info)
	})
	return handled, err
}

// enterHandler has the kernel build a signal frame in every replica, and leaves each at the
// handler's first instruction. The leader must be stopped for a signal.
func (s *set) enterHandler(info tracee.Siginfo) error {
	sig := info.Signal()
	s.trace("signal " + signalName(sig))
	if err := each(s.followers(), (*thread).stopForSignal); err != nil {
		return err
	}
	err := each(s.threads, func(t *thread) error {
		if err := t.tid.SetRegs(&t.regs); err != nil {
			return err
		}
		if err := t.tid.SetSiginfo(t.ownSiginfo(info)); err != nil {
			return err
		}
		return t.tid.Resume(tracee.Step, sig)
	})
	entered := 0
	if err == nil {
		err = each(s.threads, func(t *thread) error {
			event, err := t.next()
			if event.Signal == unix.SIGTRAP {
				entered++
			}
			t.stale, t.offside = false, false
			if err == nil {
				err = t.tid.Regs(&t.regs)
			}
			return err
		})
	}
	switch {
	case err != nil:
		return err
	case entered == 0:
		// There was no room for the frame.
		return s.dieOf(unix.SIGSEGV)
	case entered < len(s.threads):
		return &report.Divergence{Kind: report.Crash, Summary: fmt.Sprintf("not every replica had a stack on which to take %s", signalName(sig))}
	}
	if s.actions.table[sig].Flags&tracee.FlagResetHandler != 0 {
		s.actions.table[sig].Handler = tracee.HandlerDefault
	}
	s.streak = s.streak.With(sig)
	outer, _ := mem.Load[tracee.SignalSet](s.leader(), s.leader().regs.SP().Add(frameMask))
	for _, t := range s.followers() {
		mem.Store(t, t.regs.SP().Add(frameMask), outer) // The kernel has just written there.
	}
	return s.maskChanged()
}

// maskChanged follows a handler's entry or return, both of which set every replica's mask.
func (s *set) maskChanged() error {
	if err := s.refreshMask(); err != nil {
		return err
	}
	s.probe = s.signalWaiting()
	return each(s.followers(), func(t *thread) error { return t.tid.SetMask(0) })
}

// stopForSignal brings a follower to a stop at which any signal can be put in.
func (t *thread) stopForSignal() error {
	if err := t.tid.Signal(t.set.pids[t.replica], unix.SIGURG); err != nil {
		return err
	}
	if err := t.aim(harmless); err != nil {
		return err
	}
	return t.runTo(tracee.Signaled, tracee.Run)
}

// ownSiginfo gives a replica its own version of the addresses in the leader's siginfo.
func (t *thread) ownSiginfo(info tracee.Siginfo) tracee.Siginfo {
	switch {
	case info.IsFault():
		info.Subject = t.fault.Subject
	case info.Signal() == unix.SIGSYS && info.Code == fromSeccomp:
		info.Subject = uint64(t.own(mem.Addr(info.Subject)))
	case info.Code < 0:
		info.Value = t.set.space.Recall(info.Value, t.replica)
	}
	return info
}

// dieOf ends the process as the kernel would for a fault that cannot be handled.
func (s *set) dieOf(sig unix.Signal) error {
	s.actions.table[sig], s.mask = tracee.Action{}, s.mask.Without(sig)
	if err := s.holding(&s.space.lock, func() error { return s.leader().install(sig) }); err != nil {
		return err
	}
	return s.hold(tracee.Siginfo{Signo: int32(sig), Code: tracee.FromKernel})
}

// takeSignalHere delivers a held signal just before a sync op.
func (s *set) takeSignalHere() error {
	s.setAttention(false)
	s.postponed = false
	return nil
}

func (s *set) sigreturn() error {
	if err := s.requeue(); err != nil {
		return err
	}
	if _, err := tryAll(s.threads, (*thread).asMade); err != nil {
		return err
	}
	err := each(s.threads, func(t *thread) error {
		t.stale, t.offside = false, true
		return t.tid.Regs(&t.regs)
	})
	if err != nil {
		return err
	}
	s.justReturned = true
	return s.maskChanged()
}
