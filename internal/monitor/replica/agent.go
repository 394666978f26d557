package replica

import (
	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/mem"
)

// Attach gives the threads their blocks in the agent's memory. The ring may be nil. With one, the
// threads have mailboxes if the agent takes their calls.
func (g Group) Attach(block func(*Thread) mem.Addr, ring *agent.Ring, takesCalls bool) {
	s := g.Set()
	s.ring, s.mailboxes, s.attention = ring, ring != nil && takesCalls, false
	for t := range g.All() {
		t.block = block(t.thread)
		t.Edit().SetAgentBase(t.block)
	}
}

// Detach undoes Attach, for threads that have left their address space.
func (s *Set) Detach() {
	s.ring, s.attention, s.mailboxes, s.allowed = nil, false, false, 0
	for _, t := range s.threads {
		t.block, t.inline = 0, inline{}
	}
}

// Ring returns the set's ring, or nil.
func (s *Set) Ring() *agent.Ring { return s.ring }

// IsAttached reports whether the threads have blocks.
func (s *Set) IsAttached() bool { return s.Leader().block != 0 }

// Block is the address of the thread's block, or zero.
func (t *Thread) Block() mem.Addr { return t.block }

// LoadBlock reads that. It is the replica's to write, so nothing in it can be believed.
func (t *Thread) LoadBlock() (abi.Block, bool) { return mem.Load[abi.Block](t.kernel, t.block) }

// LeaderArrived tells the followers that no record will come until they have arrived too.
func (s *Set) LeaderArrived() {
	if s.ring != nil {
		s.ring.LeaderStopped()
	}
}

// LeaderLeaves undoes that, before any thread of the set runs again.
func (s *Set) LeaderLeaves() {
	if s.ring != nil {
		s.ring.LeaderResumed()
	}
}

// LeaderGoesOn is LeaderLeaves for a leader that goes on alone. A follower may have given up waiting for
// its next call's record, so the leader must bring that call to the monitor too.
func (s *Set) LeaderGoesOn() {
	s.Withdraw(s.allowed &^ calls.Discards)
	s.LeaderLeaves()
}

// SetAttention says whether the leader is to stop at its next sync op or call.
func (s *Set) SetAttention(on bool) {
	if s.IsAttached() && s.attention != on {
		s.attention = on
		// If the leader has no memory left, it has no sync ops left either.
		mem.Store(s.Leader(), s.Leader().block.Add(agent.AttentionOffset), on)
	}
}

// WantsAttention reports whether it is.
func (s *Set) WantsAttention() bool { return s.attention }

// Summon has a leader that runs the program stop at its next sync op or call, even if it is asleep in
// the agent.
func (s *Set) Summon() error {
	if s.phase == Routine || !s.Leader().IsRunning() || s.ring == nil {
		return nil
	}
	s.SetAttention(true)
	return s.Leader().Interrupt()
}

// LeaveGate runs before a leader goes on from a stop that it did not ask for. If the monitor needs it
// at a rendezvous, it must not wait at the gate: the agent's own waits loop, and it brings a call of
// the program's to the monitor.
func (t Stopped) LeaveGate() error {
	if !t.IsLeader() || t.set.ring == nil || !t.set.attention {
		return nil
	}
	regs, err := t.Peek()
	if err != nil {
		return err
	}
	switch at := regs.PC(); {
	case t.Entry(agent.LeaderInvoke) <= at && at < t.Entry(agent.Invoked):
		regs.EnterAgent(t.Entry(agent.LeaderAbandon))
	case at == t.Entry(agent.Gate) && t.isInvoking(),
		at == t.Entry(agent.GateEnd) && !regs.Returned() && calls.Result(regs.Result()).Interrupted():
		if at == t.Entry(agent.GateEnd) && calls.Result(regs.Result()) == calls.RestartFromBlock {
			t.BreakWait(regs.Call().Args)
		}
		regs.EnterAgent(t.Entry(agent.GateEnd))
		regs.Return(int64(calls.Failure(unix.EINTR)))
	default:
		return nil
	}
	t.spare = regs
	return t.setRegs(&t.spare)
}

// BreakWait notes that the monitor is ending a timed wait at the gate, which the leader will then bring to it.
func (t Stopped) BreakWait(args calls.Args) {
	if t.IsLeader() && t.isInvoking() {
		t.set.brokenWait = &args
	}
}

// TakeBrokenWait reports whether a call is that wait.
func (s *Set) TakeBrokenWait(args calls.Args) bool {
	broken := s.brokenWait
	s.brokenWait = nil
	return broken != nil && *broken == args
}

// isInvoking reports whether the call at the gate is the program's.
func (t *Thread) isInvoking() bool {
	block, _ := t.LoadBlock()
	return block.Resume == t.Entry(agent.Invoked)
}

// IsBetween reports whether the thread is in a stretch of the agent's code.
func (t Stopped) IsBetween(from, to agent.Entry) bool {
	return mem.Range{Start: t.Entry(from), End: t.Entry(to)}.Contains(t.PC())
}
