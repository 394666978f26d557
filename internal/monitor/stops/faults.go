package stops

import (
	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/patch"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// faulted sorts a fault into one of tandem's own traps, or the program's.
func (s *Sorter) faulted(t replica.Stopped, info tracee.Siginfo) error {
	if err := t.Load(); err != nil {
		return err
	}
	if s.Watched != nil && info.Signal() == unix.SIGTRAP && info.Code == tracee.FromWatchpoint {
		if err := s.Watched(t); err != nil {
			return err
		}
		return s.goOnFromTrap(t)
	}
	if at, input, ours := plantedTrap(t, info); ours {
		return s.takeTrap(t, at, input)
	}
	if to, ours := wayOutOfCall(t); ours {
		t.Edit().EnterAgent(t.Entry(to))
		return s.goOnFromTrap(t)
	}
	inOp := t.PC() == t.Entry(agent.SwapOp)
	if original, phase, ok := spaceOf(t).InTrampoline(t.PC(), t.Index()); ok && phase != patch.Glue {
		if info.Subject == uint64(t.PC()) {
			info.Subject = uint64(original)
		}
		inOp = phase == patch.Op
		t.Present(original)
	}
	if inOp {
		// The thread holds a clock that others need.
		if err := finishOp(t); err != nil {
			return err
		}
	}
	t.Arrive(replica.Arrival{Reason: replica.ForFault, Fault: info})
	return nil
}

func (s *Sorter) goOnFromTrap(t replica.Stopped) error {
	if err := s.Signals.UndoTrap(t, t.Signal()); err != nil {
		return err
	}
	return t.Proceed()
}

// wayOutOfCall returns where a thread must go whose script has met a bad pointer, to bring its call to the monitor.
func wayOutOfCall(t replica.Stopped) (agent.Entry, bool) {
	switch {
	case t.Signal() != unix.SIGSEGV && t.Signal() != unix.SIGBUS:
		return 0, false
	case t.IsBetween(agent.LoadInline, agent.InlineLoaded):
		return agent.StopForCall, true
	case t.IsLeader():
		return agent.LeaderAbandon, t.IsBetween(agent.LeaderCall, agent.FollowerAbandon)
	}
	return agent.FollowerAbandon, t.IsBetween(agent.LeaderCall, agent.FollowerAbandon)
}

func finishOp(t replica.Stopped) error {
	regs := t.Regs()
	regs.EnterAgent(t.Entry(agent.Finish))
	for {
		err := t.Divert(regs)
		if err == nil {
			err = t.RunTo(tracee.AtCall, tracee.Run)
		}
		if err == nil {
			regs, err = t.Peek()
		}
		if err != nil || regs.PC() == t.Entry(agent.TrapEnd) {
			return err
		}
		// Whatever else it asks for here must not run.
		regs.Return(int64(calls.Failure(unix.EINTR)))
	}
}

// plantedTrap recognises a breakpoint that tandem planted, or a read of the time-stamp counter in code
// that the scanner could not see. It returns where the original instruction is, and also that
// instruction if the monitor must emulate it.
func plantedTrap(t replica.Stopped, info tracee.Siginfo) (at mem.Addr, input x86.Inst, ours bool) {
	switch {
	case info.Code != tracee.FromKernel:
	case info.Signal() == unix.SIGTRAP:
		return breakpoint(t)
	case info.Signal() == unix.SIGSEGV:
		var code [x86.MaxLen]byte
		ours = input.Decode(t.ABI().Mode, code[:t.Read(t.PC(), code[:])]) == nil && (input.Input() == x86.RDTSC || input.Input() == x86.RDTSCP)
	}
	return t.PC(), input, ours
}

func breakpoint(t replica.Stopped) (at mem.Addr, input x86.Inst, ours bool) {
	sp := spaceOf(t)
	at = t.PC() - 1
	idle := at == t.Entry(agent.IdleTimestamp)
	if idle {
		block, _ := t.LoadBlock()
		if site, ok := sp.Site(block.Site); ok {
			*t.Edit().General(x86.RCX), at = block.RCX, sp.Address(site, t.Index())
		}
	}
	place, ok := sp.PlaceOf(at, t.Index())
	if !ok {
		return at, input, false
	}
	if _, patched := sp.Relocated(at, t.Index()); patched && !idle {
		return at, input, true
	}
	input, ours = place.Tuning().Inputs[place.At]
	return at, input, ours
}

func (s *Sorter) takeTrap(t replica.Stopped, at mem.Addr, input x86.Inst) error {
	t.Present(at)
	if err := s.Signals.UndoTrap(t, t.Signal()); err != nil {
		return err
	}
	switch {
	case input == x86.Inst{}:
	case input.Input() == x86.CPUID:
		s.Inputs.AnswerCPUID(t, &input)
	default:
		t.Arrive(replica.Arrival{Reason: replica.ForInput, Input: input})
		return nil
	}
	return t.Proceed()
}
