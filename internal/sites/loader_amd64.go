package sites

import (
	"strings"

	"tandem/internal/image"
	"tandem/internal/x86"
)

func (m *module) isLoader() bool { return strings.HasPrefix(m.file.Soname(), "ld-linux") }

// orderLoader keeps only the low-level locks that glibc's loader shares with libc. Lazy binding is
// a race, so the rest of the loader runs in different threads in each replica.
func (m *module) orderLoader() {
	const cmpxchg, xchg = 0xb1, 0x87
	locks := map[image.Vaddr]bool{}
	for fn := range m.with(hasAtomic) {
		var loads []image.Vaddr
		waits := false
		for in := range m.file.Resolved(fn.Function) {
			operand, hasOperand := in.Mem()
			_, isGlobal := in.Reference()
			throughPointer := hasOperand && operand.Disp == 0 && operand.Base != x86.NoReg && in.Segment == x86.NoSegment
			switch {
			case isGlobal && in.IsAtomic() && (in.Is(x86.Map0F, cmpxchg) || in.Is(x86.OneByte, xchg)):
				locks[in.Addr] = true
			case throughPointer && in.Is(x86.OneByte, xchg):
				// The slow path, which all such locks share.
				locks[in.Addr], waits = true, true
			case throughPointer && holds(m.file, Site{in.Addr, Plain}):
				loads = append(loads, in.Addr)
			}
		}
		for _, at := range loads {
			if waits && fn.all(hasSyscall) {
				m.sites[at] = Plain
			}
		}
	}
	for at, kind := range m.sites {
		if kind != Timestamp && kind != Plain && !locks[at] {
			delete(m.sites, at)
		}
	}
}
