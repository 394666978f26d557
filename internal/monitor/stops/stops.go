// Package stops sorts the stops of threads that are running the program. Some are arrivals at the
// rendezvous. The rest are tandem's own traps and waits, or signals, and the thread goes on from them.
package stops

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/agents"
	"tandem/internal/monitor/gate"
	"tandem/internal/monitor/inputs"
	"tandem/internal/monitor/private"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/signals"
	"tandem/internal/monitor/space"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// Sorter is the replica.Handler of one set.
type Sorter struct {
	Policy  calls.Policy
	Signals *signals.Thread
	Agent   *agents.Thread
	Inputs  *inputs.Source
	Private *private.Thread
	// Watched takes a thread that has stopped for a watchpoint. It is nil unless tandem sets any.
	Watched func(replica.Stopped) error
}

func spaceOf(t replica.Stopped) *space.Space { return space.Of(t.Set().Process()) }

// Absorb implements replica.Handler.
func (s *Sorter) Absorb(t replica.Stopped, how tracee.Motion) error { return s.Signals.Absorb(t, how) }

// HasErrand implements replica.Handler.
func (s *Sorter) HasErrand(t *replica.Thread) bool { return s.Private.HasErrand(t) }

// IsCondemned implements replica.Handler.
func (s *Sorter) IsCondemned() bool { return s.Signals.IsCondemned() }

// Sort implements replica.Handler.
func (s *Sorter) Sort(t replica.Stopped) error {
	if t.Cause() == tracee.AtCall {
		return s.atCall(t)
	}
	if t.Cause() == tracee.Signaled && (tracee.Faults.Has(t.Signal()) || t.Signal() == unix.SIGSYS) {
		switch info, err := t.Siginfo(); {
		case err != nil:
			return err
		case t.IsLateStepTrap(info):
			return t.Resume(tracee.Run, 0)
		case info.IsFilteredCall() && info.Arch() != t.ABI().Arch:
			return atForeignCall(t)
		case info.IsFault():
			return s.faulted(t, info)
		}
	}
	return s.Absorb(t, tracee.Run)
}

func (s *Sorter) atCall(t replica.Stopped) error {
	if err := t.LoadCall(); err != nil {
		return err
	}
	set, made, atGate := t.Set(), t.Call(), t.PC() == t.Entry(agent.GateEnd)
	switch {
	case made.Nr == sys.Foreign:
		// Only the full comparison may end the run, or one replica could hide a divergence.
	case t.PC() == t.Entry(agent.TrapEnd):
		return trapped(t)
	case atGate && made.Nr == sys.RestartSyscall:
		// A signal broke into a timed wait. It is resumed, unless the monitor needs the leader or the wait is the agent's own.
		if t.IsLeader() && !set.WantsAttention() && set.HasMailboxes() {
			return t.PassUnchecked()
		}
		t.BreakWait(made.Args)
		return interrupt(t)
	case t.ABI().Vsyscall.Contains(t.PC()):
		if err := leaveVsyscall(t); err != nil {
			return err
		}
	case atGate && t.IsLeader() && slices.Contains(gate.Admitted(s.Policy), made.Nr):
		// It was on its way to the gate when another thread narrowed that.
		return interrupt(t)
	case t.IsLeader() && made.Nr == sys.ClockGettime && spaceOf(t).VDSO.Contains(t.PC()):
		// The vDSO cannot read this machine's clock by itself.
		s.Agent.DisableVDSO()
		return t.PassUnchecked()
	case waitsInLoader(t, &made):
		return t.PassUnchecked()
	}
	t.Arrive(replica.Arrival{Reason: replica.ForCall, Private: s.Private.IsPrivate(t)})
	return nil
}

// atForeignCall takes a call through another interface, which the seccomp filter has turned into a signal.
func atForeignCall(t replica.Stopped) error {
	if err := t.Load(); err != nil {
		return err
	}
	t.Edit().Renumber(uint32(sys.Foreign))
	t.Arrive(replica.Arrival{Reason: replica.ForCall})
	return nil
}

// interrupt tells the agent that its call was interrupted. It then waits again, or brings the program's
// call to the monitor.
func interrupt(t replica.Stopped) error {
	t.Answer(calls.Failure(unix.EINTR))
	return t.Proceed()
}

// waitsInLoader recognises the futex by which the loader waits for threads that are binding a
// symbol. Which thread binds one first is a race, so each replica settles it for itself.
func waitsInLoader(t replica.Stopped, made *calls.Call) bool {
	const wait, wake = tracee.FutexWait | tracee.FutexPrivate, tracee.FutexWake | tracee.FutexPrivate
	if command := made.Args[1]; made.Nr != sys.Futex || command != wake && (command != wait || made.Args[3] != 0) {
		return false
	}
	sp := spaceOf(t)
	caller, ok := sp.PlaceOf(t.CallSite(), t.Index())
	return ok && caller.IsLoader && !sp.Extent(caller.Module, t.Index()).Contains(mem.Addr(made.Args[0]))
}

// leaveVsyscall turns a stop in the emulated page, where the kernel lets a tracer do nothing
// but skip the call, into an ordinary call at the place that it returns to.
func leaveVsyscall(t replica.Stopped) error {
	made, skipped := t.Call(), t.Regs()
	skipped.Return(0)
	err := t.Divert(skipped)
	if err == nil {
		err = t.Interrupt()
	}
	if err == nil {
		err = t.RunTo(tracee.Interrupted, tracee.Run)
	}
	if err == nil {
		err = t.Load()
	}
	t.Edit().Replace(made.Plain())
	return err
}

var trapReasons = map[abi.Trap]replica.Reason{abi.TrapSignal: replica.ForSignal, abi.TrapAfterCall: replica.ForSignal, abi.TrapDone: replica.ForDone,
	abi.TrapWrongSite: replica.WrongSite, abi.TrapWrongCall: replica.WrongCall, abi.TrapNoRecord: replica.NoRecord}

// trapped takes a call from the agent, and puts back the program's registers as they were before the site.
func trapped(t replica.Stopped) error {
	found := t.Regs()
	trap := abi.Trap(found.Mark())
	reason, known := trapReasons[trap]
	if !known || !t.Set().IsAttached() {
		t.Arrive(replica.Arrival{Reason: replica.ForCall})
		return nil
	}
	block, ok := t.LoadBlock()
	if !ok {
		return t.Unreachable()
	}
	regs, sp := t.Edit(), spaceOf(t)
	regs.Return(int64(block.RAX))
	*regs.General(x86.RCX), *regs.General(x86.R11) = block.RCX, block.R11
	if site, ok := sp.Site(block.Site); ok {
		if trap == abi.TrapAfterCall {
			site = site.AfterCall()
		}
		t.Present(sp.Address(site, t.Index()))
	}
	// The Block is the replica's to write. These arrivals end the run, so the call is only ever shown.
	inProcess := block.InCall != 0 && reason.Parts()
	if inProcess {
		regs.Ask(uint32(block.RAX), block.Args)
	}
	t.Arrive(replica.Arrival{Reason: reason, InProcess: inProcess})
	return nil
}
