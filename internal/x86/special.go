package x86

// IsNop reports whether this is one of the NOPs that assemblers pad with.
func (i *Inst) IsNop() bool {
	return i.Is(Map0F, 0x1f) || i.Is(OneByte, 0x90) && i.REX&RexB == 0 && i.Repeat != Rep || i.Mode == Bits32 && i.copiesToItself()
}

// copiesToItself recognises the LEA and the MOV that processors without a long NOP get instead.
func (i *Inst) copiesToItself() bool {
	if rm, isReg := i.RM(); isReg {
		return i.Is(OneByte, 0x89) && rm == i.Reg()
	}
	if !i.IsLEA() || i.Disp != 0 {
		return false
	}
	op, _ := i.Mem()
	return op == Operand{Base: i.Reg(), Index: NoReg, Scale: 1} && !i.OpSize
}

// IsEndbr reports whether this is ENDBR64 or ENDBR32, which marks the target of an indirect branch.
func (i *Inst) IsEndbr() bool { return i.Is(Map0F, 0x1e) && i.Repeat == Rep && i.ModRM&0xfe == 0xfa }

// IsPause reports whether this is PAUSE, the hint in a spin loop.
func (i *Inst) IsPause() bool { return i.Is(OneByte, 0x90) && i.REX&RexB == 0 && i.Repeat == Rep }

// IsFence reports whether this is MFENCE.
func (i *Inst) IsFence() bool {
	return i.Is(Map0F, 0xae) && i.ModRM&0xf8 == 0xf0 && i.Repeat == NoRepeat && !i.OpSize
}

// IsAtomic reports whether this is a locked access to memory. XCHG needs no prefix.
func (i *Inst) IsAtomic() bool {
	return (i.Lock || i.Is(OneByte, 0x86) || i.Is(OneByte, 0x87)) && i.HasMem()
}

// Input is a value that an instruction takes from the processor, not from the program.
type Input uint8

// The inputs.
const (
	NoInput Input = iota
	RDTSC
	RDTSCP
	CPUID
	RDRAND
	RDSEED
	RDPID
)

// Input says which of the processor's own values the instruction reads, if any.
func (i *Inst) Input() Input {
	if i.Map != Map0F || i.Encoding != Legacy {
		return NoInput
	}
	switch {
	case i.Opcode == 0x31:
		return RDTSC
	case i.Opcode == 0x01 && i.ModRM == 0xf9:
		return RDTSCP
	case i.Opcode == 0xa2:
		return CPUID
	case i.Opcode != 0xc7 || i.ModRM < 0xf0 || i.Repeat == RepNE:
		return NoInput
	case i.Ext() == 7 && i.Repeat == Rep:
		return RDPID
	case i.Ext() == 7:
		return RDSEED
	case i.Repeat == NoRepeat:
		return RDRAND
	}
	return NoInput
}

// IsTimestamp reports whether this is RDTSC or RDTSCP.
func (i *Inst) IsTimestamp() bool { return i.Input() == RDTSC || i.Input() == RDTSCP }

// Fold returns the registers of an XOR of one register into another.
func (i *Inst) Fold() (to, from Reg, ok bool) {
	to, ok = i.RM()
	return to, i.Reg(), ok && i.Is(OneByte, 0x31) && !i.OpSize && to != i.Reg()
}

// Difference returns the registers of a SUB of one 32-bit register from another.
func (i *Inst) Difference() (to, from Reg, ok bool) {
	to, ok = i.RM()
	return to, i.Reg(), ok && i.Is(OneByte, 0x29) && i.OperandSize() == 4
}

// Source returns the register that a MOV copies, or that an XOR mixes into another register.
func (i *Inst) Source() (Reg, bool) {
	const xorToRM, xorToReg, moveToRM, moveToReg = 0x31, 0x33, 0x89, 0x8b
	rm, isReg := i.RM()
	if i.Is(OneByte, moveToRM) || isReg && i.Is(OneByte, xorToRM) {
		return i.Reg(), true
	}
	return rm, isReg && (i.Is(OneByte, moveToReg) || i.Is(OneByte, xorToReg))
}

// DividesByRegister reports whether this is an unsigned DIV of a word, by a register.
func (i *Inst) DividesByRegister() bool {
	const group3, divide = 0xf7, 6
	return i.Is(OneByte, group3) && i.Ext() == divide && i.IsWordSized() && !i.HasMem()
}

// Pushes returns the register that this pushes whole.
func (i *Inst) Pushes() (Reg, bool) {
	return i.OpcodeReg(), i.Encoding == Legacy && i.Map == OneByte && i.Opcode&0xf8 == 0x50 && !i.OpSize
}

// IsPush reports whether this pushes a register, a constant or memory.
func (i *Inst) IsPush() bool {
	return i.Encoding == Legacy && i.Map == OneByte && (i.Opcode&0xf8 == 0x50 || i.Opcode&0xfd == 0x68 || i.Opcode == 0xff && i.Ext() == 6)
}

// Reserves returns the constant that this subtracts from the stack pointer.
func (i *Inst) Reserves() (int64, bool) {
	op, isArithmetic := i.Arithmetic()
	target, isRegister := i.RM()
	return i.Imm, isArithmetic && op == Sub && i.ImmAt.Size != 0 && isRegister && target == RSP && i.IsWordSized()
}

// IsWordSized reports whether a full-width operand has the size of a pointer.
func (i *Inst) IsWordSized() bool { return i.OperandSize() == i.Mode.WordSize() }

// IsSystemCall reports whether this is the instruction by which the mode's ABI makes one.
func (i *Inst) IsSystemCall() bool {
	const vector = -0x80
	if i.Mode == Bits32 {
		return i.Len == 2 && i.Is(OneByte, 0xcd) && i.Imm == vector
	}
	return i.Len == 2 && i.Is(Map0F, 0x05)
}

// CallsKernelStub reports whether this is call *%gs:0x10, by which the C libraries of i386 make a system call.
func (i *Inst) CallsKernelStub() bool {
	const length, callAbsolute, slot = 7, 0x15, 0x10
	return i.Mode == Bits32 && i.Len == length && i.Is(OneByte, 0xff) && i.ModRM == callAbsolute && i.Segment == ThreadSegment && i.Disp == slot
}
