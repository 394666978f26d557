package monitor

import (
	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/report"
)

func (t *thread) backtrace() []report.Frame {
	at := t.regs.PC()
	if mod, spot, ok := t.inTrampoline(); ok {
		at = mod.address(t, spot.Original)
	}
	return []report.Frame{t.place(at)}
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
func (b *binaryFile) frame(at image.Vaddr) report.Frame {
	frame := report.Frame{Module: b.name, Offset: uint64(at)}
	for _, symbol := range b.file.Symbols() {
		if symbol.IsFunction && symbol.Addr <= at && uint64(at-symbol.Addr) < symbol.Size {
			frame.Function = report.Escape(symbol.Name)
		}
	}
	return frame
}
