package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/tracee"
)

// hotCalls is how many calls that the agent could take a single-threaded program makes before
// patching is worth its cost.
const hotCalls = 1000

// takesCalls reports whether the agent may make the space's local calls. The serial agent needs
// to see each call, since those are where it switches threads.
func (s *set) takesCalls() bool {
	kind := s.space.agent
	return s.m.Policy == calls.Balanced && kind != agent.Serial && kind != agent.Observer && kind != agent.None
}

// countLocalCall notes a monitored call that the agent could have taken.
func (s *set) countLocalCall() {
	if s.row.Class == calls.Local && s.takesCalls() && s.m.gateCalls[s.calls[0].Nr] {
		s.space.localCalls++
		// The program need not wait for a scan that only makes it faster.
		s.space.wantsCalls = s.space.localCalls > hotCalls && s.allPlanned()
	}
}

// scriptedCalls returns the calls, futex aside, that the leader's gate must admit.
func scriptedCalls(policy calls.Policy) map[calls.Number]bool {
	admitted := map[calls.Number]bool{}
	for _, script := range calls.Scripts() {
		if policy == calls.Balanced && script.CommandMask == 0 {
			admitted[script.Nr] = true
		}
	}
	return admitted
}

// leaveGate ends the wait of a stopped leader that is inside a call at the gate, when the
// monitor needs it at a rendezvous. The agent's own waits loop; for a wait of the program's, the
// agent makes the call again, through the monitor.
func (t *thread) leaveGate() error {
	var regs tracee.Regs
	if t.replica > 0 || !t.set.attention {
		return nil
	}
	if err := t.tid.Regs(&regs); err != nil {
		return err
	}
	end := t.entry(agent.GateEnd)
	waiting := regs.PC() == end && regs.Number() == unix.SYS_FUTEX && interrupted(calls.Result(regs.Result()))
	if !waiting {
		return nil
	}
	regs.Return(int64(failure(unix.EINTR)))
	return t.tid.SetRegs(&regs)
}
