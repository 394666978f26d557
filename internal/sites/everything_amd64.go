package sites

import (
	"tandem/internal/image"
	"tandem/internal/x86"
)

// EveryAccess returns a site for each plain access that could touch another thread's data.
func EveryAccess(f *image.File) (all []Site) {
	imports := f.Imports()
	for _, fn := range f.Functions() {
		var stack []Site
		lendsStack := false
		for in := range f.Resolved(fn) {
			lendsStack = lendsStack || takesStackAddress(in)
			operand, _ := in.Mem()
			if _, scalar := in.Scalar(); !scalar || in.IsAtomic() || operand.Inexact || in.AddrSize || in.Segment == x86.ThreadSegment || in.Segment == x86.SpareSegment {
				continue
			}
			site := Site{Addr: in.Addr, Kind: Plain}
			switch target, fixed := in.Reference(); {
			case fixed && (imports[target] != "" || !f.IsWritable(target)):
			case operand.Base == x86.RSP:
				stack = append(stack, site)
			default:
				all = append(all, site)
			}
		}
		if lendsStack {
			all = append(all, stack...)
		}
	}
	return all
}

// takesStackAddress reports whether an instruction puts an address in its frame in a register,
// without which no other thread can know that frame.
func takesStackAddress(in *image.Instruction) bool {
	operand, _ := in.Mem()
	source, isRegister := in.RM()
	return in.IsLEA() && operand.Base == x86.RSP || isRegister && (in.IsStore() && in.Reg() == x86.RSP || in.IsLoad() && source == x86.RSP)
}
