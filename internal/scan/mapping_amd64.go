package scan

import (
	"golang.org/x/sys/unix"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// executableMapping finds a call of mmap or mprotect whose third argument is a constant with PROT_EXEC.
func executableMapping(f *image.File, imports map[image.Vaddr]string) (image.Vaddr, bool) {
	const moveToEDX, allProtections = 0xba, unix.PROT_READ | unix.PROT_WRITE | unix.PROT_EXEC
	defined := make(map[image.Vaddr]bool)
	for _, symbol := range f.Symbols() {
		if setsProtection(symbol.Name) {
			defined[symbol.Addr] = true
		}
	}
	for _, fn := range f.Functions() {
		executable := false
		for in := range f.Instructions(fn) {
			if in.Flow() != x86.Next && executable {
				if target, direct := in.Target(); direct && defined[target] || setsProtection(imports[slotOf(f, in)]) {
					return in.Addr, true
				}
			}
			if in.Defines().Has(x86.RDX) || in.Flow() != x86.Next && in.Flow() != x86.Conditional {
				executable = in.Is(x86.OneByte, moveToEDX) && in.Imm&^allProtections == 0 && in.Imm&unix.PROT_EXEC != 0
			}
		}
	}
	return 0, false
}

func setsProtection(name string) bool {
	return name == "mmap" || name == "mmap64" || name == "mprotect" || name == "pkey_mprotect"
}

// slotOf returns the GOT slot that a call or jump goes through, directly or by way of the PLT, or 0.
func slotOf(f *image.File, call *image.Instruction) image.Vaddr {
	if slot, ok := call.Reference(); ok {
		return slot
	}
	stub, _ := call.Target()
	if slot, ok := f.StubSlot(stub); ok {
		return slot
	}
	return 0
}
