package image

import (
	"iter"

	"tandem/internal/x86"
)

// Instruction is a decoded instruction and its place.
type Instruction struct {
	x86.Inst
	Addr Vaddr

	// Only Resolved sets these, for i386.
	origin     Vaddr      // the global from which its operand starts
	isAtOrigin bool       // and nothing unknown is added to that
	base       Vaddr      // what it makes of a register, for later instructions to name globals from
	getsPC     x86.RegSet // what a call sets, if it only fetches its own address
}

// End is the address of the next instruction.
func (in *Instruction) End() Vaddr { return in.Addr + Vaddr(in.Len) }

// Target returns where a direct branch or call goes.
func (in *Instruction) Target() (Vaddr, bool) {
	rel, ok := in.Rel()
	return Vaddr(in.Mode.Cut(uint64(in.End() + Vaddr(rel)))), ok
}

// Reference returns the address that an operand names whatever the registers hold. In 64-bit code that is one relative to RIP.
func (in *Instruction) Reference() (Vaddr, bool) {
	operand, ok := in.Mem()
	if in.Mode == x86.Bits64 {
		return in.End() + Vaddr(operand.Disp), ok && operand.RIPRelative
	}
	if in.origin != 0 {
		return in.origin, in.isAtOrigin
	}
	at, ok := in.Absolute()
	return Vaddr(at), ok
}

// Origin is Reference, also for an element of an array that i386 names from its base.
func (in *Instruction) Origin() (Vaddr, bool) {
	at, ok := in.Reference()
	return at, ok || in.origin != 0
}

// Course is Flow, as a compiler means it. i386 also uses a call to fetch its own address, and to enter the kernel.
func (in *Instruction) Course() x86.Flow {
	switch {
	case in.getsPC != 0:
		return x86.Next
	case in.CallsKernelStub():
		return x86.Syscall
	}
	return in.Flow()
}

// Changes is Defines, with what those calls change.
func (in *Instruction) Changes() x86.RegSet {
	if in.CallsKernelStub() {
		return x86.Regs(x86.RAX)
	}
	return in.Defines() | in.getsPC&^x86.Regs(x86.RSP)
}

// StackChange returns what the instruction adds to the stack pointer, if that is a constant.
func (in *Instruction) StackChange() int64 {
	word := int64(in.Mode.WordSize())
	op, arithmetic := in.Arithmetic()
	switch {
	case in.Map != x86.OneByte:
	case in.IsPush(), in.getsPC.Has(x86.RSP):
		return -word
	case in.Opcode&0xf8 == 0x58:
		return word
	case arithmetic && op == x86.Add && in.Defines().Has(x86.RSP):
		return in.Imm
	case arithmetic && op == x86.Sub && in.Defines().Has(x86.RSP):
		return -in.Imm
	}
	return 0
}

// IsFiller reports whether this is a NOP or an INT3, which toolchains put between functions.
func (in *Instruction) IsFiller() bool { return in.IsNop() || in.Is(x86.OneByte, 0xcc) }

// Leaves reports whether this is an unconditional jump or a return.
func (in *Instruction) Leaves() bool {
	flow := in.Flow()
	return flow == x86.Jump || flow == x86.IndirectJump || flow == x86.Return
}

// Instructions decodes fn in order, and stops early at the first bytes that are no instruction.
// Each value is overwritten by the next.
func (f *File) Instructions(fn Function) iter.Seq[*Instruction] {
	return func(yield func(*Instruction) bool) {
		in := Instruction{Addr: fn.Start}
		for code := f.Bytes(fn.Start, fn.Size()); in.Decode(f.mode, code) == nil && yield(&in); {
			code, in.Addr = code[in.Len:], in.End()
		}
	}
}

// InstructionAt decodes the instruction at an address, and reports whether there is one.
func (f *File) InstructionAt(at Vaddr) (Instruction, bool) {
	in, err := f.mode.Decode(f.Bytes(at, x86.MaxLen))
	return Instruction{Inst: in, Addr: at}, err == nil
}

// StubSlot returns the GOT slot that the code at an address jumps through, if that is all it
// does, as in an entry of the PLT.
func (f *File) StubSlot(at Vaddr) (Vaddr, bool) {
	for in := range f.Instructions(Function{at, at + x86.MaxLen}) {
		if !in.IsEndbr() {
			slot, ok := f.SlotOf(in)
			return slot, ok && in.Flow() == x86.IndirectJump
		}
	}
	return 0, false
}

// SlotOf is Reference for an instruction of the PLT, which on i386 finds its base in EBX.
func (f *File) SlotOf(in *Instruction) (Vaddr, bool) {
	if operand, _ := in.Mem(); f.mode == x86.Bits32 && operand.Base == x86.RBX && operand.Index == x86.NoReg && in.DispAt.Size == 4 {
		return f.offsetTable().plus32(int64(in.Disp)), true
	}
	return in.Reference()
}

// SkipsLock reports whether in is a conditional branch over nothing but the next instruction's
// LOCK prefix. glibc does that to save time while a process has one thread.
func (f *File) SkipsLock(in *Instruction) bool {
	const lockPrefix = "\xf0"
	return in.Imm == 1 && in.Flow() == x86.Conditional && string(f.Bytes(in.End(), 1)) == lockPrefix
}

// implausible reports whether no compiler would emit in, so that it is probably data.
func implausible(in *Instruction) bool {
	if in.Encoding != x86.Legacy || in.Map != x86.OneByte {
		return false
	}
	switch in.Opcode {
	case 0x00: // two zero bytes
		return in.ModRM == 0
	case 0xc2, 0x8c, 0x8e: // RET n, and segment moves
		return in.Mode == x86.Bits64
	case 0x6c, 0x6d, 0x6e, 0x6f, 0xe4, 0xe5, 0xe6, 0xe7, 0xec, 0xed, 0xee, 0xef, // port I/O
		0xc8, 0xca, 0xcb, 0xcf, // ENTER, far returns
		0x06, 0x07, 0x0e, 0x16, 0x17, 0x1e, 0x1f, 0x27, 0x2f, 0x37, 0x3f, 0x62, 0x9a, 0xc4, 0xc5, 0xce, 0xd4, 0xd5, 0xea, // what 64-bit code lacks
		0xd7, 0xe0, 0xe1, 0xf1, 0xfa, 0xfb: // XLAT, LOOPcc, INT1, CLI, STI
		return true
	}
	return false
}

// computedRegs is the set of registers whose latest value, in address order, came from arithmetic.
// A jump through one goes to an address that is stored nowhere.
type computedRegs uint32

func (c computedRegs) has(r x86.Reg) bool { return c>>r&1 != 0 }

func (c *computedRegs) set(r x86.Reg, computed bool) {
	*c &^= 1 << r
	if computed {
		*c |= 1 << r
	}
}

func (c *computedRegs) update(in *Instruction) {
	if in.Encoding != x86.Legacy || in.Map != x86.OneByte {
		return
	}
	rm, direct := in.RM()
	switch op := in.Opcode; {
	case op == 0x03 || op == 0x2b || op == 0x63: // ADD, SUB or MOVSXD into the register
		c.set(in.Reg(), true)
	case op == 0x05 || op == 0x2d: // ADD or SUB into RAX
		c.set(x86.RAX, true)
	case direct && (op == 0x01 || op == 0x29 || (op == 0x81 || op == 0x83) && (in.Ext() == 0 || in.Ext() == 5)):
		c.set(rm, true)
	case in.IsLEA():
		_, fixed := in.Reference()
		c.set(in.Reg(), !fixed)
	case op == 0x89 && direct: // MOV
		c.set(rm, c.has(in.Reg()))
	case op == 0x8b && direct:
		c.set(in.Reg(), c.has(rm))
	case op == 0x8b: // a load: only a whole word is a stored pointer
		c.set(in.Reg(), !in.IsWordSized())
	case op&^7 == 0x58: // POP
		c.set(in.OpcodeReg(), false)
	case in.Flow().IsCall():
		c.set(x86.RAX, false)
	}
}

// feeds reports whether an indirect jump's target may be other than an aligned, stored pointer.
func (c computedRegs) feeds(jump *Instruction) bool {
	if r, direct := jump.RM(); direct {
		return c.has(r)
	}
	operand, _ := jump.Mem()
	return operand.Index != x86.NoReg && int(operand.Disp)%jump.Mode.WordSize() != 0
}
