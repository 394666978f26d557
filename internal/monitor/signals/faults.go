package signals

import (
	"golang.org/x/sys/unix"

	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// Catches reports whether a signal that cannot wait would run a handler, rather than end the process.
func (s *Thread) Catches(sig unix.Signal) bool {
	return !s.set.Mask().Has(sig) && s.process.actions.disposition(sig) == runsHandler
}

// Raise has the threads take a signal that they have all caused, before they run anything else.
func (s *Thread) Raise(leader replica.Stopped, info tracee.Siginfo) error {
	if !s.Catches(info.Signal()) {
		return s.DieOf(leader, info.Signal())
	}
	s.Hasten()
	return s.hold(leader, info)
}

// DieOf ends the process as the kernel would for a fault that cannot be handled.
func (s *Thread) DieOf(leader replica.Stopped, sig unix.Signal) error {
	s.Hasten()
	s.process.actions.table[sig] = tracee.Action{}
	if err := s.set.Locked(func() error { return s.install(leader, sig) }); err != nil {
		return err
	}
	if err := s.hold(leader, tracee.Siginfo{Signo: int32(sig), Code: tracee.FromKernel}); err != nil {
		return err
	}
	return leader.SetMask(s.set.Mask().Without(sig))
}

// UndoTrap repairs what the kernel does when it raises a fault that is blocked or ignored: it unblocks
// the signal and resets its action. A trap of tandem's own must leave no such mark.
func (s *Thread) UndoTrap(t replica.Stopped, sig unix.Signal) error {
	handler := s.process.actions.table[sig].Handler
	blocked := t.IsLeader() && s.set.Mask().Has(sig)
	if blocked {
		if err := t.ApplyMask(); err != nil {
			return err
		}
	}
	if handler == tracee.HandlerIgnore || blocked && handler != tracee.HandlerDefault {
		return s.set.Locked(func() error { return s.install(t, sig) })
	}
	return nil
}
