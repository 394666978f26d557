package explain

import (
	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/guest"
	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/report"
	"tandem/internal/unwind"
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

// backtrace returns the calls of a stopped thread as they would be without tandem.
func (o stackOwner) backtrace(regs guest.Regs) []report.Frame {
	known := o.leaveTandem(&regs)
	calls := unwind.Stack(o, unwind.Registers((*unix.PtraceRegs)(&regs.Raw)))
	if !known {
		calls = calls[1:]
	}
	frames := []report.Frame{}
	for _, call := range calls {
		named := []report.Frame{{Offset: uint64(call.PC)}}
		if place, ok := o.space.PlaceOf(call.Within(), o.Index()); ok {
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
		regs.SetSP(agent.ProgramSP(&block, regs.SP()))
		site, ok := o.space.Site(block.Site)
		if ok = ok && readable; ok {
			regs.SetPC(o.space.Address(site, o.Index()))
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
