package x86

// Access is what an instruction does to the memory that its ModRM byte names.
type Access struct {
	Size          uint8
	Reads, Writes bool
}

// Scalar describes an access to one integer or floating-point value, which is all that
// compilers use for atomic variables. It is false for vectors, branches, pops and instructions
// that only compute an address. Pushes and x87 moves count only in 32-bit code, which passes
// its arguments by the former, and has no other way than the latter or SSE to move 64 bits at once.
func (i *Inst) Scalar() (Access, bool) {
	if !i.HasMem() {
		return Access{}, false
	}
	a := i.rmEffect()
	return a, a.Size != 0
}

func read(size uint8) Access   { return Access{Size: size, Reads: true} }
func write(size uint8) Access  { return Access{Size: size, Writes: true} }
func modify(size uint8) Access { return Access{Size: size, Reads: true, Writes: true} }

func modifyIf(writes bool, size uint8) Access { return Access{Size: size, Reads: true, Writes: writes} }

// rmEffect is the effect on the r/m operand, be it memory or a register.
func (i *Inst) rmEffect() Access {
	switch {
	case i.Encoding == Legacy && i.Map == OneByte:
		return i.oneByteEffect()
	case i.Map != Map0F || i.Encoding == EVEX:
		return Access{}
	}
	if a := i.scalarMoveEffect(); a.Size != 0 || i.Encoding != Legacy {
		return a
	}
	return i.twoByteEffect()
}

// pairedSize is the operand size of opcodes that come in pairs, the even one for bytes.
func (i *Inst) pairedSize() uint8 {
	if i.Opcode&1 == 0 {
		return 1
	}
	return uint8(i.OperandSize())
}

// The eight arithmetic operations share one layout of opcodes, and CMP is the last.
const compare = 7

func (i *Inst) oneByteEffect() Access {
	size := i.pairedSize()
	if i.Opcode < 0x40 {
		return modifyIf(i.Opcode&2 == 0 && i.Opcode>>3 != compare, size)
	}
	switch i.Opcode {
	case 0x63:
		return read(4)
	case 0x69, 0x6b, 0x84, 0x85, 0x8a, 0x8b:
		return read(size)
	case 0x80, 0x81, 0x83:
		return modifyIf(i.Ext() != compare, size)
	case 0x86, 0x87, 0xc0, 0xc1, 0xd0, 0xd1, 0xd2, 0xd3:
		return modify(size)
	case 0x88, 0x89, 0xc6, 0xc7:
		return write(size)
	case 0xf6, 0xf7:
		return modifyIf(i.Ext() == 2 || i.Ext() == 3, size)
	case 0xfe, 0xff:
		if i.Ext() < 2 {
			return modify(size)
		}
		if i.Opcode == 0xff && i.Ext() == 6 && i.Mode == Bits32 && i.HasMem() {
			return read(size)
		}
	case 0xd9, 0xdd, 0xdf:
		if i.Mode == Bits32 && i.HasMem() {
			return i.floatMoveEffect()
		}
	}
	return Access{}
}

// floatMoveEffect covers FLD, FST and FSTP of a float or a double, and FILD and FISTP of 64 bits.
func (i *Inst) floatMoveEffect() Access {
	size := uint8(8)
	if i.Opcode == 0xd9 {
		size = 4
	}
	switch ext, isInteger := i.Ext(), i.Opcode == 0xdf; {
	case isInteger && ext == 5, !isInteger && ext == 0:
		return read(size)
	case isInteger && ext == 7, !isInteger && (ext == 2 || ext == 3):
		return write(size)
	}
	return Access{}
}

func (i *Inst) twoByteEffect() Access {
	size := uint8(i.OperandSize())
	switch i.Opcode & 0xf0 {
	case 0x40:
		return read(size)
	case 0x90:
		return write(1)
	}
	switch i.Opcode {
	case 0xa3, 0xaf, 0xb8, 0xbc, 0xbd:
		return read(size)
	case 0xa4, 0xa5, 0xab, 0xac, 0xad, 0xb3, 0xbb:
		return modify(size)
	case 0xba:
		return modifyIf(i.Ext() > 4, size)
	case 0xb0, 0xb1, 0xc0, 0xc1:
		return modify(i.pairedSize())
	case 0xb6, 0xbe:
		return read(1)
	case 0xb7, 0xbf:
		return read(2)
	case 0xc7:
		if i.Ext() == 1 {
			return modify(2 * size)
		}
	}
	return Access{}
}

// scalarMoveEffect covers MOVSS, MOVSD, MOVD and MOVQ.
func (i *Inst) scalarMoveEffect() Access {
	size := uint8(4)
	if i.Repeat == RepNE || i.REX&RexW != 0 && i.OpSize {
		size = 8
	}
	switch {
	case i.Opcode == 0x10 && i.Repeat != NoRepeat, i.Opcode == 0x6e && i.OpSize:
		return read(size)
	case i.Opcode == 0x11 && i.Repeat != NoRepeat, i.Opcode == 0x7e && i.OpSize:
		return write(size)
	case i.Opcode == 0x7e && i.Repeat == Rep:
		return read(8)
	case i.Opcode == 0xd6 && i.OpSize:
		return write(8)
	case i.Opcode&0xfe == 0x12 && i.Mode == Bits32 && i.Repeat == NoRepeat && i.HasMem(): // MOVLPS
		return Access{Size: 8, Reads: i.Opcode == 0x12, Writes: i.Opcode == 0x13}
	}
	return Access{}
}

// IsLoad reports whether this copies its r/m operand, perhaps widened, to Reg.
func (i *Inst) IsLoad() bool {
	return i.Is(OneByte, 0x8a) || i.Is(OneByte, 0x8b) || i.Is(OneByte, 0x63) ||
		i.Encoding == Legacy && i.Map == Map0F && i.Opcode&0xf6 == 0xb6
}

// IsStore reports whether this copies Reg to its r/m operand.
func (i *Inst) IsStore() bool { return i.Is(OneByte, 0x88) || i.Is(OneByte, 0x89) }

// IsLEA reports whether this puts its operand's address in Reg.
func (i *Inst) IsLEA() bool { return i.Is(OneByte, 0x8d) }

// IsCompareExchange reports whether this is a CMPXCHG of any width.
func (i *Inst) IsCompareExchange() bool {
	return i.Is(Map0F, 0xb0) || i.Is(Map0F, 0xb1) || i.Is(Map0F, 0xc7) && i.Ext() == 1
}

// Arithmetic is one of the eight basic two-operand operations.
type Arithmetic uint8

// The operations, in the order of their opcodes.
const (
	Add Arithmetic = iota
	Or
	AddCarry
	SubBorrow
	And
	Sub
	Xor
	Cmp
)

// Arithmetic returns which basic operation this is, in any of its forms.
func (i *Inst) Arithmetic() (Arithmetic, bool) {
	if i.Encoding != Legacy || i.Map != OneByte {
		return 0, false
	}
	if i.Opcode < 0x40 {
		return Arithmetic(i.Opcode >> 3), true
	}
	return Arithmetic(i.Ext()), i.Opcode&0xfc == 0x80
}

// IsTest reports whether this is TEST, in any of its forms.
func (i *Inst) IsTest() bool {
	pair := i.Opcode &^ 1
	return i.Encoding == Legacy && i.Map == OneByte && (pair == 0x84 || pair == 0xa8 || pair == 0xf6 && i.Ext() < 2)
}
