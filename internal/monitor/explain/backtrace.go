package explain

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest"
	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/report"
	"tandem/internal/unwind"
	"tandem/internal/x86"
)

// stackOwner is a thread as the unwinder sees it.
type stackOwner struct {
	*replica.Thread
	space *space.Space
}

func (o stackOwner) Code(at mem.Addr) (*image.File, image.Vaddr) {
	if place, ok := o.space.PlaceOf(at, o.Index()); ok {
		return place.Image, place.At
	}
	return nil, 0
}

// Freezer stops a thread that is running, and reads its registers. It gives replica.ErrNotStopped for one
// that must be left to run.
type Freezer func(*replica.Thread) (guest.Regs, error)

// Stack is where a thread stands, as it would without tandem.
type Stack struct {
	Regs  guest.Regs
	Calls []unwind.Call
	owner stackOwner
}

// Stack stops a thread if need be, and returns its stack.
func (freeze Freezer) Stack(t *replica.Thread) (Stack, error) {
	regs, known := t.Inspect()
	if !known {
		var err error
		if regs, err = freeze(t); err != nil {
			return Stack{}, err
		}
	}
	return StackOf(t, regs), nil
}

// StackOf returns that of a thread that has stopped with these registers.
func StackOf(t *replica.Thread, regs guest.Regs) Stack {
	o := stackOwner{t, space.Of(t.Set().Process())}
	known := o.leaveTandem(&regs)
	calls := unwind.Stack(o, t.ABI().Mode, unwind.Registers((*unix.PtraceRegs)(&regs.Raw)))
	if !known {
		if calls = calls[1:]; len(calls) > 0 {
			regs.SetPC(calls[0].PC)
			regs.SetSP(calls[0].SP)
		}
	}
	regs.SetAgentBase(0)
	return Stack{regs, calls, o}
}

// Backtrace names the calls.
func (s Stack) Backtrace() report.Backtrace {
	frames := report.Backtrace{}
	for _, call := range s.Calls {
		named := []report.Frame{{Offset: uint64(call.PC)}}
		if place, ok := s.owner.space.PlaceOf(call.Within(), s.owner.Index()); ok {
			named = place.Names().Frames(place.At)
		}
		for _, frame := range named {
			frame.Guessed = call.Guessed
			frames = append(frames, frame)
		}
	}
	return frames
}

// leaveTandem moves registers to the program's instruction that a trampoline or the agent is working
// for, if any. It reports false in a routine of the monitor's, where there is none.
func (o stackOwner) leaveTandem(regs *guest.Regs) bool {
	at := regs.PC()
	if o.space.InAgent(o.Thread, at) {
		block, readable := o.LoadBlock()
		o.Agent().LeaveStack(&block, regs)
		site, ok := o.space.Site(block.Site)
		if ok = ok && readable; ok {
			regs.SetPC(o.space.Address(site, o.Index()))
			*regs.General(x86.RAX), *regs.General(x86.RCX) = block.RAX, block.RCX
		}
		return ok
	}
	// On its way to a trampoline, a thread may be in a slot in some other function.
	if copied, ok := o.space.Relocated(at, o.Index()); ok {
		at = copied
	}
	if original, _, ok := o.space.InTrampoline(at, o.Index()); ok {
		regs.SetPC(original)
	}
	return true
}
