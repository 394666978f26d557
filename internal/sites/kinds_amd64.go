package sites

import (
	"tandem/internal/image"
	"tandem/internal/x86"
)

// holds reports whether the file has an instruction there that could be such a site in a List.
func holds(f *image.File, site Site) bool {
	in, ok := f.InstructionAt(site.Addr)
	if !ok || !f.IsCode(site.Addr, site.Addr+1) {
		return false
	}
	switch site.Kind {
	case Call:
		return isSyscall(&in.Inst)
	case Timestamp:
		return in.IsTimestamp()
	case Spread:
		return in.DividesByRegister()
	case Atomic, Fenced, Plain:
		_, ok := orderable(&in.Inst)
		return ok && in.IsAtomic() == (site.Kind == Atomic)
	}
	return false
}

// holdsInput is holds for a site that Inputs has found.
func holdsInput(f *image.File, site Site) bool {
	in, ok := f.InstructionAt(site.Addr)
	kind, isInput := inputKinds[in.Input()]
	return ok && isInput && kind == site.Kind && f.IsCode(site.Addr, site.Addr+1)
}

// orderable describes the access of an instruction that can be a sync op.
func orderable(in *x86.Inst) (x86.Access, bool) {
	// glibc's loader sets this flag in the thread's control block around each lookup of a
	// symbol. Lazy binding is a race, so lookups happen in different threads in each replica.
	const scopeFlag = 0x1c
	access, ok := in.Scalar()
	return access, ok && in.Segment != x86.SpareSegment && !in.AddrSize && (in.Segment != x86.ThreadSegment || in.Disp != scopeFlag)
}
