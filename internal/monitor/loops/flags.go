package loops

import (
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/x86"
)

// A step sets the processor's trap flag. PUSHF would store that, and after a POPF the kernel takes it for
// the program's own and leaves it on. Either way the program would get a SIGTRAP later, so neither is stepped.

const (
	opPushFlags, opPopFlags, opReturnFromInterrupt = 0x9c, 0x9d, 0xcf

	trapFlag, resumeFlag = 1 << 8, 1 << 16
)

func movesFlags(in *x86.Inst) bool {
	return in.Is(x86.OneByte, opPushFlags) || in.Is(x86.OneByte, opPopFlags) || in.Is(x86.OneByte, opReturnFromInterrupt)
}

// emulateFlags does what such an instruction would, if it is of the plain form, and reports whether it has.
func emulateFlags(t replica.Stopped, in *x86.Inst) bool {
	regs, abi := t.Regs(), t.ABI()
	switch {
	case in.Len != 1:
		return false
	case in.Opcode == opPushFlags:
		if regs.SetSP(regs.SP() - mem.Addr(abi.WordSize)); !abi.StoreWord(t, regs.SP(), *regs.Flags()&^resumeFlag) {
			return false
		}
	case in.Opcode == opPopFlags:
		flags, ok := abi.LoadPointer(t, regs.SP())
		if !ok || flags&trapFlag != 0 {
			return false
		}
		*regs.Flags() = uint64(flags) // The kernel takes only the bits that a program may change.
		regs.SetSP(regs.SP().Add(abi.WordSize))
	default:
		return false
	}
	regs.SetPC(regs.PC() + 1)
	*t.Edit() = regs
	return true
}
