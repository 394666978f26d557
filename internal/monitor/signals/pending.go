package signals

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/tracee"
)

// Asking the kernel for pending signals costs as much as a call does. This file says when it must be done.

// Count is how many signals a run has sent to itself, or got for its children.
type Count struct {
	sent  uint64
	async bool // it has asked for signals that a mere write can raise
}

// Add counts one.
func (c *Count) Add() { c.sent++ }

// AddCall runs after each call. The sender of a signal goes on only once it has been counted.
func (c *Count) AddCall(made *calls.Call) {
	switch made.Nr {
	case sys.Kill, sys.Tkill, sys.Tgkill, sys.RtSigqueueinfo, sys.RtTgsigqueueinfo, sys.PidfdSendSignal:
		c.Add()
	}
	c.async = c.async || made.AsksForSIGIO()
}

// NeedsStop reports whether the threads may have to take a signal at the call that they have come for.
func (s *Thread) NeedsStop() bool { return len(s.held) > 0 || s.seen != s.process.count.sent }

// ComesFirst reports whether a held signal must be delivered before a call, because the call could
// block it, change its handler or end the thread.
func (s *Thread) ComesFirst(nr calls.Number) bool {
	switch nr {
	case sys.RtSigprocmask, sys.RtSigaction, sys.RtSigtimedwait, sys.Exit, sys.ExitGroup, sys.Execve, sys.Execveat:
		return s.isDue()
	}
	return false
}

// Expect notes that the kernel may have a signal for the leader.
func (s *Thread) Expect() { s.expected = true }

// Look asks the kernel whether it has.
func (s *Thread) Look() error {
	waiting, err := s.set.WaitingSignals()
	s.expected = waiting != 0
	return err
}

// LookAgain is Look, unless one is expected already.
func (s *Thread) LookAgain() error {
	if s.expected {
		return nil
	}
	return s.Look()
}

// AfterCall runs after a call that was made once for all. It must not return before the handler of a
// signal that it raised, or that some thread sent before what the call has seen. Any other signal can
// wait for the next sync op or call, so the commonest calls are spared the look.
func (s *Thread) AfterCall(c *check.Call) error {
	raisesNone := !c.Result().Failed() && (c.Row().Class == calls.Input || c.Row().Opens() || c.Nr() == sys.Close)
	if !c.Result().Failed() && !s.process.count.async {
		raisesNone = raisesNone || c.InMonitor() || c.Nr() == sys.Write && uint64(c.Result()) == c.Args()[2]
	}
	if s.set.Leader().IsPosted() || raisesNone && s.seen == s.process.count.sent {
		return nil
	}
	s.seen = s.process.count.sent
	return s.Look()
}

// Ignored returns the signals that the program ignores.
func (s *Thread) Ignored() tracee.SignalSet { return s.process.actions.ignored() }

// Heeded reports whether any other signal is waiting.
func (s *Thread) Heeded() (bool, error) {
	waiting, err := s.set.WaitingSignals()
	return waiting&^s.Ignored() != 0 || len(s.held) > 0, err
}

// endings are the signals by which people and service managers ask a program to end.
var endings = [...]unix.Signal{unix.SIGTERM, unix.SIGINT, unix.SIGQUIT, unix.SIGHUP}

// IsAskedToEnd reports whether one of those is waiting, blocked or not, and is not ignored.
func (s *Thread) IsAskedToEnd() bool {
	pending := s.process.pid.Pending() &^ s.Ignored()
	// To a server with a handler, SIGHUP means something else.
	if s.process.actions.disposition(unix.SIGHUP) == runsHandler {
		pending = pending.Without(unix.SIGHUP)
	}
	return slices.ContainsFunc(endings[:], pending.Has)
}

// IsCondemned reports whether one of them will kill the process as soon as its only thread goes on.
func (s *Thread) IsCondemned() bool {
	pending := s.process.pid.Pending() &^ s.set.Mask() &^ s.Ignored()
	return s.set.Process().Size() == 1 && len(s.held) == 0 && pending != 0 && pending&^s.fatalEndings() == 0
}

func (s *Thread) fatalEndings() (fatal tracee.SignalSet) {
	for _, sig := range endings {
		if s.process.actions.disposition(sig) == kills {
			fatal = fatal.With(sig)
		}
	}
	return fatal
}
