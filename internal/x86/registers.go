package x86

// RegSet is a set of general registers.
type RegSet uint16

// Regs returns the set of the given registers. NoReg adds nothing.
func Regs(regs ...Reg) RegSet {
	var s RegSet
	for _, r := range regs {
		s |= 1 << r
	}
	return s
}

// Has reports whether r is in s.
func (s RegSet) Has(r Reg) bool { return s>>r&1 != 0 }

// Defines returns the general registers that the instruction writes, wholly or in part. It
// knows what compilers emit for ordinary code. It leaves out the stack pointer's implicit
// moves and whatever a callee changes.
func (i *Inst) Defines() RegSet {
	var s RegSet
	switch i.Map {
	case OneByte:
		s = i.oneByteDefines()
	case Map0F:
		s = i.twoByteDefines()
	case Map0F38, Map0F3A:
		s = i.threeByteDefines()
	}
	if rm, ok := i.RM(); ok {
		vector := i.Map == Map0F && (i.Opcode == 0x11 || i.Opcode == 0xd6)
		if a := i.rmEffect(); a.Writes && !vector {
			s |= Regs(i.whole(rm, a.Size))
		}
	}
	return s
}

// whole returns the register that holds an operand: without REX, bytes 4 to 7 are AH to BH.
func (i *Inst) whole(r Reg, size uint8) Reg {
	if size == 1 && i.REX&RexPresent == 0 {
		return r & 3
	}
	return r
}

func (i *Inst) oneByteDefines() RegSet {
	switch op := i.Opcode; {
	case op < 0x40 && op&7 > 5:
		return 0 // It moves a segment register, or adjusts a decimal.
	case op == 0xcd:
		return Regs(RAX)
	case op < 0x40 && op>>3 != compare && op&4 != 0:
		return Regs(RAX)
	case op < 0x40 && op>>3 != compare && op&2 != 0, op&0xfe == 0x86, op&0xfe == 0x8a:
		return Regs(i.whole(i.Reg(), i.pairedSize()))
	case op == 0x63, op == 0x69, op == 0x6b, op == 0x8d:
		return Regs(i.Reg())
	case op&0xf8 == 0x58, op&0xf8 == 0xb8:
		return Regs(i.OpcodeReg())
	case op&0xf8 == 0xb0:
		return Regs(i.whole(i.OpcodeReg(), 1))
	case op&0xf8 == 0x90 && i.OpcodeReg() != RAX:
		return Regs(RAX, i.OpcodeReg())
	case op == 0x98, op&0xfe == 0xa0:
		return Regs(RAX)
	case op == 0x99:
		return Regs(RDX)
	case op&0xfc == 0xa4, op >= 0xaa && op <= 0xaf:
		return Regs(RCX, RSI, RDI)
	case op == 0xc9:
		return Regs(RBP)
	case op&0xfe == 0xf6 && i.Ext() >= 4:
		return Regs(RAX, RDX)
	}
	return 0
}

func (i *Inst) twoByteDefines() RegSet {
	switch i.Opcode {
	case 0x2c, 0x2d, 0x50, 0xc5, 0xd7:
		return Regs(i.Reg())
	}
	if i.Encoding != Legacy {
		return 0
	}
	switch i.Opcode {
	case 0x05:
		return Regs(RAX, RCX, R11)
	case 0x31:
		return Regs(RAX, RDX)
	case 0xa2:
		return Regs(RAX, RBX, RCX, RDX)
	case 0xb0, 0xb1:
		return Regs(RAX)
	case 0xaf, 0xb6, 0xb7, 0xb8, 0xbc, 0xbd, 0xbe, 0xbf, 0xc0, 0xc1:
		return Regs(i.Reg())
	}
	switch {
	case i.Opcode&0xf0 == 0x40:
		return Regs(i.Reg())
	case i.Opcode&0xf8 == 0xc8:
		return Regs(i.OpcodeReg())
	}
	return 0
}

// threeByteDefines covers the bit-manipulation extensions and the extractions from a vector.
func (i *Inst) threeByteDefines() RegSet {
	rm, isReg := i.RM()
	switch {
	case i.Map == Map0F3A && i.Opcode&0xfc == 0x14 && isReg:
		return Regs(rm)
	case i.Opcode == 0xf3 && i.Encoding == VEX:
		return Regs(Reg(i.VVVV))
	case i.Opcode&0xf8 == 0xf0:
		return Regs(i.Reg())
	}
	return 0
}
