package monitor

import (
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/tracee"
)

// hotCalls is how many calls a single-threaded program makes before patching is worth its cost.
const hotCalls = 500

// calmTurn is how long a thread must have had the serial turn to itself before it may wait at the
// gate, where others would have to fetch it from.
const calmTurn = 20 * time.Millisecond

// takesCalls reports whether the space's calls go through the agent, once that is on.
func (s *set) takesCalls() bool {
	kind := s.space.agent
	return s.m.Policy != calls.Strict && kind != agent.Observer && kind != agent.None
}

// countCall notes a call that the agent could have made cheaper.
func (s *set) countCall() {
	if sp := s.space; s.ring == nil && s.takesCalls() && (s.row.Class != calls.Effect || calls.Proxied(s.calls[0].Nr)) {
		sp.localCalls++
		// The program need not wait for a scan that only makes it faster.
		sp.wantsCalls = sp.localCalls > hotCalls && s.allPlanned()
	}
}

// allowedKinds returns the calls that the threads may make in process until their next rendezvous.
func (s *set) allowedKinds() calls.Kinds {
	kinds := s.m.Policy.InProcess() &^ s.filtered
	if s.isSerial() && (s.space.members > 1 || s.space.shares) {
		// Those are where it switches threads.
		kinds &^= calls.Scheduling
		if time.Since(s.turn().moved) < calmTurn {
			kinds &^= calls.Transfers
		}
	}
	if len(s.held) > 0 {
		kinds &^= calls.Masks // The kernel's mask is not the program's.
	}
	if s.watchesFiles() {
		kinds &^= calls.Transfers
	}
	return kinds
}

// watchesFiles reports whether some reads or writes mean more work for the monitor.
func (s *set) watchesFiles() bool { return len(s.mapsFiles) > 0 || len(s.m.sharing.objects) > 0 }

// withdrawTransfers makes threads that are running bring their reads and writes to the monitor, if
// it has come to need them. It is enough that the leaders do.
func (m *monitor) withdrawTransfers() {
	for s := range m.sets {
		if s.allowed&calls.Transfers != 0 && s.hasMailboxes() && s.watchesFiles() {
			s.withdrawn |= calls.Transfers
			s.offerTerms(!s.leader().isRunning())
		}
	}
}

// gateAdmits reports whether the leader's gate admits a script's call by its number. It never does for a
// script that covers just one command of the call.
func gateAdmits(policy calls.Policy, script calls.Script) bool {
	return policy.InProcess()&script.Kind != 0 && script.CommandMask == 0
}

// admittedCalls returns the calls, beyond the agent's own, that the leader's gate must admit.
func admittedCalls(policy calls.Policy) (admitted []uint32) {
	for _, script := range calls.Scripts() {
		if gateAdmits(policy, script) {
			admitted = append(admitted, uint32(script.Nr))
		}
	}
	return admitted
}

// recallMask learns of the changes that a leader has made to its signal mask in process.
func (t *thread) recallMask() {
	if s := t.set; t.tracksMask() {
		s.mask = t.mailbox().Mask().Without(unix.SIGKILL).Without(unix.SIGSTOP)
	}
}

// recallMaskAt is recallMask at a stop. A signal can come between the call and the agent's note of it.
func (t *thread) recallMaskAt(event tracee.Event) error {
	if s := t.set; t.tracksMask() && event.Cause == tracee.Signaled && !tracee.Faults.Has(event.Signal) && len(s.held) == 0 {
		err := s.refreshMask()
		t.mailbox().SetMask(s.mask)
		return err
	}
	t.recallMask()
	return nil
}

func (t *thread) tracksMask() bool {
	return t.replica == 0 && t.isRunning() && t.set.allowed&calls.Masks != 0 && t.set.hasMailboxes() && !t.set.landing
}
