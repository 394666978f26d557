package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/mem"
	"tandem/internal/patch"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// faulted sorts a fault into one of tandem's own traps, or the program's.
func (t *thread) faulted(info tracee.Siginfo) error {
	if err := t.tid.Regs(&t.regs); err != nil {
		return err
	}
	if info.Code == tracee.FromKernel {
		if ours, err := t.tookTrap(info.Signal()); ours || err != nil {
			return err
		}
	}
	if ours, err := t.abandonCall(info.Signal()); ours {
		return err
	}
	t.fault = info
	inOp := t.regs.PC() == t.entry(agent.SwapOp)
	if mod, spot, ok := t.inTrampoline(); ok && spot.Phase != patch.Glue {
		if info.Subject == uint64(t.regs.PC()) {
			t.fault.Subject = uint64(mod.address(t, spot.Original))
		}
		inOp = spot.Phase == patch.Op
		t.present(mod.address(t, spot.Original))
	}
	if inOp {
		// The thread holds a clock that others need.
		if err := t.finishOp(); err != nil {
			return err
		}
	}
	return t.arrive(forFault)
}

func (t *thread) finishOp() error {
	regs := t.regs
	regs.SetPC(t.entry(agent.Finish))
	t.stale = true
	if err := t.tid.SetRegs(&regs); err != nil {
		return err
	}
	for {
		if err := t.runTo(tracee.AtCall, tracee.Run); err != nil {
			return err
		}
		if err := t.tid.Regs(&regs); err != nil || regs.PC() == t.entry(agent.TrapEnd) {
			return err
		}
		// Whatever else it asks for here must not run.
		regs.Return(int64(failure(unix.EINTR)))
		if err := t.tid.SetRegs(&regs); err != nil {
			return err
		}
	}
}

// tookTrap deals with a breakpoint that tandem planted, or a read of the time-stamp counter in
// code that the scanner could not see.
func (t *thread) tookTrap(sig unix.Signal) (bool, error) {
	at, ours := t.regs.PC(), false
	switch sig {
	case unix.SIGTRAP:
		at, ours = t.breakpointSite()
	case unix.SIGSEGV:
		var code [x86.MaxLen]byte
		ours = t.input.Decode(code[:t.Read(at, code[:])]) == nil && (t.input.Input() == x86.RDTSC || t.input.Input() == x86.RDTSCP)
	}
	if !ours {
		return false, nil
	}
	t.present(at)
	if err := t.undoTrap(sig); err != nil {
		return true, err
	}
	switch {
	case t.input == x86.Inst{}:
		return true, t.proceed()
	case t.input.Input() == x86.CPUID:
		// The answer never changes, so replicas need not ask at the same point.
		t.answerCPUID()
		return true, t.proceed()
	}
	return true, t.arrive(forInput)
}

// breakpointSite returns the original instruction that a planted breakpoint stands for. If the
// monitor must emulate it, it is in t.input.
func (t *thread) breakpointSite() (mem.Addr, bool) {
	at := t.regs.PC() - 1
	idle := at == t.entry(agent.IdleTimestamp)
	if idle {
		block, _ := mem.Load[abi.Block](t, t.block())
		if mod, site, ok := t.set.space.site(block.Site); ok {
			t.regs.Rcx, at = block.RCX, mod.address(t, site)
		}
	}
	mod, vaddr := t.moduleAt(at)
	if mod == nil {
		return 0, false
	}
	if _, patched := mod.relocated(t, vaddr); patched && !idle {
		t.input = x86.Inst{}
		return at, true
	}
	var planted bool
	t.input, planted = mod.tuning.inputs[vaddr]
	return at, planted
}

// sameFault reports whether a follower has faulted just as the leader has.
func (s *set) sameFault(t *thread) bool {
	leader := s.leader()
	// An address that is right for no replica is the same number in all of them.
	matches := func(own, leaders mem.Addr) bool { return s.space.Same(leaders, t.replica, own) || own == leaders }
	return t.fault.Signo == leader.fault.Signo && t.fault.Code == leader.fault.Code &&
		matches(t.regs.PC(), leader.regs.PC()) && matches(mem.Addr(t.fault.Subject), mem.Addr(leader.fault.Subject))
}

// raiseFault delivers a fault that all replicas have raised.
func (s *set) raiseFault() error {
	info := s.leader().fault
	if sig := info.Signal(); s.mask.Has(sig) || s.actions.disposition(sig) != runsHandler {
		return s.dieOf(sig)
	}
	s.postponed = false
	return s.hold(info)
}
