package scan

import (
	"golang.org/x/sys/unix"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// executableMapping finds a call of mmap or mprotect whose third argument is a constant with PROT_EXEC.
func executableMapping(f *image.File, imports map[image.Vaddr]string) (image.Vaddr, bool) {
	defined := make(map[image.Vaddr]bool)
	for _, symbol := range f.Symbols() {
		if setsProtection(symbol.Name) {
			defined[symbol.Addr] = true
		}
	}
	for _, fn := range f.Functions() {
		var third thirdArgument
		for in := range f.Resolved(fn) {
			if in.Flow() != x86.Next && third.isExecutable() {
				if target, direct := in.Target(); direct && defined[target] || setsProtection(imports[slotOf(f, in)]) {
					return in.Addr, true
				}
			}
			third.follow(in)
		}
	}
	return 0, false
}

// thirdArgument has the constants that straight code has put on top of the stack. x86-64 uses only the last, for EDX.
type thirdArgument [3]int64

func (a *thirdArgument) isExecutable() bool {
	return a[2]&^(unix.PROT_READ|unix.PROT_WRITE) == unix.PROT_EXEC
}

func (a *thirdArgument) follow(in *image.Instruction) {
	const moveToEDX, pushByte, storeConstant, thirdSlot = 0xba, 0x6a, 0xc7, 8
	constantOf := func(opcode byte) int64 {
		if in.Is(x86.OneByte, opcode) {
			return in.Imm
		}
		return 0
	}
	switch slot, _ := in.Mem(); {
	case in.Flow() != x86.Next && in.Flow() != x86.Conditional:
		*a = thirdArgument{}
	case in.Mode == x86.Bits64:
		if in.Defines().Has(x86.RDX) {
			a[2] = constantOf(moveToEDX)
		}
	case in.IsPush():
		*a = thirdArgument{constantOf(pushByte), a[0], a[1]}
	case in.Is(x86.OneByte, storeConstant) && slot.Base == x86.RSP && slot.Disp == thirdSlot:
		a[2] = in.Imm
	}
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
