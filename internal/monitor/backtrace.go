package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/names"
	"tandem/internal/report"
	"tandem/internal/unwind"
)

// backtrace returns the calls of a stopped thread as they would be without tandem.
func (t *thread) backtrace() []report.Frame {
	regs := t.regs
	at, known := t.originalPC()
	regs.SetPC(at)
	if t.inAgent() {
		block, _ := mem.Load[abi.Block](t, t.block())
		regs.Rsp = uint64(agent.ProgramSP(&block, regs.SP()))
	}
	calls := unwind.Stack(stackOwner{t}, unwind.Registers((*unix.PtraceRegs)(&regs)))
	if !known {
		calls = calls[1:]
	}
	frames := []report.Frame{}
	for _, call := range calls {
		named := []report.Frame{{Offset: uint64(call.PC)}}
		if mod, vaddr := t.moduleAt(call.Within()); mod != nil {
			named = mod.table().Frames(vaddr)
		}
		for _, frame := range named {
			frame.Guessed = call.Guessed
			frames = append(frames, frame)
		}
	}
	return frames
}

// originalPC returns the program's instruction that the thread is at, or that a trampoline or the
// agent is working for. In a routine of the monitor's there is none.
func (t *thread) originalPC() (mem.Addr, bool) {
	if t.inAgent() {
		if block, ok := mem.Load[abi.Block](t, t.block()); ok {
			if mod, site, ok := t.set.space.site(block.Site); ok {
				return mod.address(t, site), true
			}
		}
		return t.regs.PC(), false
	}
	if mod, spot, ok := t.inTrampoline(); ok {
		return mod.address(t, spot.Original), true
	}
	// On its way to a trampoline, a thread may be in a slot in some other function.
	if mod, vaddr := t.moduleAt(t.regs.PC()); mod != nil && mod.trampolines != nil {
		if offset, ok := mod.plan.Relocated(vaddr); ok {
			spot, _ := mod.plan.Locate(offset)
			return mod.address(t, spot.Original), true
		}
	}
	return t.regs.PC(), true
}

// stackOwner is a thread as the unwinder sees it.
type stackOwner struct{ *thread }

func (o stackOwner) Code(at mem.Addr) (*image.File, image.Vaddr) {
	if mod, vaddr := o.moduleAt(at); mod != nil {
		return mod.file, vaddr
	}
	return nil, 0
}

// place names one of the thread's code addresses.
func (t *thread) place(at mem.Addr) report.Frame {
	mod, vaddr := t.moduleAt(at)
	if mod == nil {
		return report.Frame{Offset: uint64(at)}
	}
	return mod.frame(vaddr)
}

// frame names an address in the file.
func (b *binaryFile) frame(at image.Vaddr) report.Frame { return b.table().Frame(at) }

func (b *binaryFile) table() *names.Table {
	if b.names == nil {
		b.names = names.Load(b.file, b.name, names.SystemDebugDir)
	}
	return b.names
}
