package replica

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/tracee"
)

// The program's signal mask is the leader's; followers block nothing. The set keeps it, because the
// kernel's copy is not always the program's, and the leader can change it in process.

// Mask returns the program's signal mask.
func (s *Set) Mask() tracee.SignalSet { return s.mask }

// Blocks reports whether the program blocks a signal in this thread, which may be running.
func (s *Set) Blocks(sig unix.Signal) bool {
	if s.muted || !s.IsMeeting() {
		return s.mask.Has(sig)
	}
	return s.Leader().id.Blocked().Has(sig)
}

// SetMask changes it.
func (t Stopped) SetMask(mask tracee.SignalSet) error {
	t.set.mask = mask
	return t.ApplyMask()
}

// Mute says whether the leader is to block all that it can, whatever the program's mask.
func (t Stopped) Mute(on bool) error {
	t.set.muted = on
	return t.ApplyMask()
}

// Shun has the leader block further signals, which the program ignores. A thread that is traced gets those too.
func (t Stopped) Shun(ignored tracee.SignalSet) error {
	t.set.shunned = ignored &^ tracee.Faults
	return t.ApplyMask()
}

// Heed breaks into the calls that shun a signal which the program ignores no more.
func (p *Process) Heed(sig unix.Signal) {
	for s := range p.sets {
		if s.shunned.Has(sig) && s.phase == Calling {
			_ = s.Leader().Interrupt() // One that has died needs nothing.
		}
	}
}

// ApplyMask gives the kernel the mask that it should have. Faults stay as the program has them,
// because the kernel kills a thread that raises a blocked one.
func (t Stopped) ApplyMask() error {
	var mask tracee.SignalSet
	if t.IsLeader() {
		if mask = t.set.mask | t.set.shunned; t.set.muted {
			mask |= ^tracee.Faults
		}
	}
	return t.request(func(s tracee.Stop) error { return s.SetMask(mask) })
}

// RefreshMask takes the program's mask from a leader whose call has changed it.
func (t Stopped) RefreshMask() (err error) {
	t.set.mask, err = query(t, tracee.Stop.Mask)
	return err
}

// WaitingSignals returns what the kernel would deliver to the leader now. One that has not stopped
// cannot be asked, so it may have any.
func (s *Set) WaitingSignals() (tracee.SignalSet, error) {
	leader := s.Leader()
	if leader.event.Stop == nil {
		return tracee.AllSignals &^ s.mask, nil
	}
	queued, err := leader.event.Stop.Queued()
	return queued &^ s.mask, err
}

// recallMask learns of the changes that a leader has made to its mask in process.
func (t *Thread) recallMask() {
	if t.tracksMask() {
		t.set.mask = t.mailbox().Mask().Without(unix.SIGKILL).Without(unix.SIGSTOP)
	}
}

// recallMaskAtStop is recallMask at a stop. A signal can come between the call and the agent's note of it.
func (t Stopped) recallMaskAtStop() error {
	if t.tracksMask() && t.Cause() == tracee.Signaled && !tracee.Faults.Has(t.Signal()) && !t.set.muted {
		err := t.RefreshMask()
		t.mailbox().SetMask(t.set.mask)
		return err
	}
	t.recallMask()
	return nil
}

func (t *Thread) tracksMask() bool {
	s := t.set
	return t.IsLeader() && t.IsRunning() && s.Allows(calls.Masks) && s.mailboxes && s.phase != Stopping
}
