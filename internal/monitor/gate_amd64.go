package monitor

import (
	"fmt"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// This file deals with threads that stop in the middle of a call that they make in process.

// leaveGate runs before a leader goes on from a stop that it did not ask for. If the monitor needs it
// at a rendezvous, it must not wait at the gate: the agent's own waits loop, and it brings a call of
// the program's to the monitor.
func (t *thread) leaveGate() error {
	if t.replica > 0 || t.set.ring == nil || !t.set.attention {
		return nil
	}
	var regs tracee.Regs
	if err := t.tid.Regs(&regs); err != nil {
		return err
	}
	switch at := regs.PC(); {
	case t.entry(agent.LeaderInvoke) <= at && at < t.entry(agent.Invoked):
		regs.SetPC(t.entry(agent.LeaderAbandon))
	case at == t.entry(agent.Gate) && t.isInvoking(),
		at == t.entry(agent.GateEnd) && !regs.Returned() && interrupted(calls.Result(regs.Result())):
		regs.SetPC(t.entry(agent.GateEnd))
		regs.Return(int64(failure(unix.EINTR)))
	default:
		return nil
	}
	return t.tid.SetRegs(&regs)
}

// isInvoking reports whether the call at the gate is the program's.
func (t *thread) isInvoking() bool {
	block, _ := mem.Load[abi.Block](t, t.block())
	return block.Resume == t.entry(agent.Invoked)
}

// abandonCall has a thread whose script has met a bad pointer bring its call to the monitor. It
// reports whether that is what the fault was.
func (t *thread) abandonCall(sig unix.Signal) (bool, error) {
	to := agent.FollowerAbandon
	switch {
	case sig != unix.SIGSEGV && sig != unix.SIGBUS:
		return false, nil
	case t.isBetween(agent.LoadInline, agent.InlineLoaded):
		to = agent.StopForCall
	case !t.isBetween(agent.LeaderCall, agent.FollowerAbandon):
		return false, nil
	case t.replica == 0:
		to = agent.LeaderAbandon
	}
	t.regs.SetPC(t.entry(to))
	t.stale = true
	if err := t.undoTrap(sig); err != nil {
		return true, err
	}
	return true, t.proceed()
}

// peekCall finds the output that a running leader is waiting to have checked, if it began where a
// follower has parted from it, and shows that as the leader's state.
func (s *set) peekCall(t *thread) bool {
	leader := s.leader()
	if s.ring == nil || t == leader || !leader.isRunning() {
		return false
	}
	leaders, _ := mem.Load[abi.Block](leader, leader.block())
	own, _ := mem.Load[abi.Block](t, t.block())
	if own.InCall == 0 {
		own.Begun = own.Position
	}
	made := calls.Call{Nr: calls.Number(leaders.RAX), Args: leaders.Args, Mem: leader}
	if leaders.InCall == 0 || leaders.Begun != own.Begun || calls.Lookup(&made).Class != calls.Output {
		return false
	}
	leader.regs.Replace(leaders.RAX, leaders.Args)
	leader.inLocalCall = true
	return true
}

// partedInCall explains a follower that disagrees with a call that the leader makes in process, as
// the monitor would have if both had come to it. It returns nil if it cannot.
func (s *set) partedInCall(t *thread) error {
	leader := s.leader()
	if !s.peekCall(t) || t.arrival != forCall && !t.inLocalCall {
		return nil
	}
	s.takeCalls()
	if s.calls[0].Nr != s.calls[t.replica].Nr {
		return &report.Divergence{Kind: report.Call, Syscall: s.calls[0].Nr.String(),
			Summary: fmt.Sprintf("replica 0 %s, but replica %d %s", leader.doing(), t.replica, t.doing())}
	}
	s.row = calls.Lookup(&s.calls[0])
	difference := s.m.checker.Compare(s.row, []calls.Call{s.calls[0], s.calls[t.replica]}, s.space)
	if difference == nil {
		return nil
	}
	difference.Replica = t.replica
	return s.differed(difference)
}
