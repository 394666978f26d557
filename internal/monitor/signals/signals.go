// Package signals decides when a signal is taken, and how its frame looks, so that every replica takes
// it at the same point.
//
// Only the leader's signals count. When the kernel picks one for a running leader, the monitor holds it
// and blocks the rest. At the next rendezvous it lifts the block and raises the signal again, so that
// the kernel's own rules for order, masks and restarts apply.
package signals

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// Thread is the signal state of one set.
type Thread struct {
	set     *replica.Set
	process *Process
	onHold  func()
	onCrash func(tracee.Siginfo)

	held        []tracee.Siginfo
	substitutes substitutes
	expected    bool   // the kernel may have a signal for the leader
	seen        uint64 // the run's count of signals when the set last looked for any

	// A timer can tick faster than a monitored handler returns. So one that comes back to back is
	// postponed until the program has had a turn.
	spacing spacing
	streak  tracee.SignalSet // those that have been taken since it last had one
}

// spacing says whether the program has run since its last handler.
type spacing uint8

const (
	running      spacing = iota
	justReturned         // from a handler, and has run nothing since
	postponed            // what is held waits until it has
)

// NewThread returns the state of a new set. onHold is told whenever a signal starts to wait for a rendezvous,
// and onCrash just before a fault or an abort ends the process.
func (p *Process) NewThread(set *replica.Set, onHold func(), onCrash func(tracee.Siginfo)) *Thread {
	s := &Thread{set: set, process: p, onHold: onHold, onCrash: onCrash}
	if set.Leader().ID() == p.pid {
		p.first = s
	}
	return s
}

// Held returns the first signal that waits for a rendezvous, if any does.
func (s *Thread) Held() (unix.Signal, bool) {
	if len(s.held) == 0 {
		return 0, false
	}
	return s.held[0].Signal(), true
}

// IsJobStopped reports whether the process is in a job-control stop.
func (s *Thread) IsJobStopped() bool { return s.process.stoppedBy != 0 }

// isDue reports whether a held signal is to be taken at the next chance.
func (s *Thread) isDue() bool { return len(s.held) > 0 && s.spacing != postponed }

// Hasten ends any postponement, since the program has had its turn.
func (s *Thread) Hasten() {
	if s.spacing == postponed {
		s.spacing = running
	}
}

// Arm has threads that are about to run the program come back at once, if a signal is due.
func (s *Thread) Arm() { s.set.SetAttention(s.isDue()) }

// TakeHere runs when the threads have come to a sync op for a signal, which Deliver then gives them.
func (s *Thread) TakeHere() {
	s.set.SetAttention(false)
	s.Hasten()
}

// Absorb deals with a stop that concerns no other replica, and lets the thread go on.
func (s *Thread) Absorb(t replica.Stopped, how tracee.Motion) error {
	switch t.Cause() {
	case tracee.JobStopped:
		s.process.jobStopped(t.Signal())
		return t.Resume(tracee.StayPut, 0)
	case tracee.Interrupted:
		if t.IsLeader() {
			s.process.stoppedBy = 0
		}
	case tracee.Signaled:
		info, wanted, err := s.screen(t, how)
		if !wanted || err != nil {
			return err
		}
		if err := s.hold(t, info); err != nil {
			return err
		}
	}
	return goOn(t, how)
}

func goOn(t replica.Stopped, how tracee.Motion) error {
	if err := t.LeaveGate(); err != nil {
		return err
	}
	return t.Resume(how, 0)
}

// screen looks at the signal that a thread has stopped for. If it needs a rendezvous, the thread stays
// stopped. Any other takes its course at once.
func (s *Thread) screen(t replica.Stopped, how tracee.Motion) (info tracee.Siginfo, wanted bool, err error) {
	if info, err = t.Siginfo(); err != nil {
		return info, false, err
	}
	if info.IsFault() {
		return info, false, fmt.Errorf("replica %d got %s in tandem's own code", t.Index(), tracee.SignalName(info.Signal()))
	}
	if !t.IsLeader() {
		return info, false, t.Resume(how, 0)
	}
	info = s.reveal(info)
	actions, sig := s.process.actions, info.Signal()
	switch what := actions.disposition(sig); {
	case what == runsHandler && s.redirect(info):
		return info, false, goOn(t, how)
	case what == runsHandler || actions.changing && sig != unix.SIGSTOP:
		return info, true, nil
	case what == ignores:
		return info, false, goOn(t, how)
	case what == kills && s.set.Process().SharesMemory() && s.set.IsMeeting():
		return info, true, nil // It must die at a point that all replicas reach.
	case what == kills:
		if info.IsFault() || sig == unix.SIGABRT && info.Code == tracee.FromTkill && info.Sender() == s.process.pid {
			s.onCrash(info)
		}
		s.set.Trace("killed by " + tracee.SignalName(sig))
		return info, false, s.set.Die(func() error { return t.Resume(how, sig) })
	}
	return info, false, t.Resume(how, sig)
}

// hold keeps a signal that the leader was about to take.
func (s *Thread) hold(leader replica.Stopped, info tracee.Siginfo) error {
	same := func(other tracee.Siginfo) bool { return other.Signo == info.Signo }
	if info.Signal() >= tracee.FirstRealTime || !slices.ContainsFunc(s.held, same) {
		s.held = append(s.held, info)
	}
	s.onHold()
	if s.set.IsMeeting() && s.set.Phase() != replica.Routine {
		s.set.SetAttention(true)
	}
	return leader.Mute(true)
}

// Requeue hands the held signals back to the kernel, as pending for the leader.
func (s *Thread) Requeue(leader replica.Stopped) error {
	held := s.held
	if len(held) == 0 {
		return nil
	}
	s.held, s.expected = nil, true
	s.TakeHere()
	for _, info := range held {
		s.substitutes.push(info)
		if err := leader.Raise(info.Signal()); err != nil {
			return err
		}
	}
	return leader.Mute(false)
}

// Bequeath passes what an exiting thread holds to the other threads, unless it was meant for this one.
func (s *Thread) Bequeath() {
	for _, info := range s.held {
		if info.Code != tracee.FromTkill {
			s.process.Forward(info)
		}
	}
}
