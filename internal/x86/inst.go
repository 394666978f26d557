// Package x86 decodes 64-bit and 32-bit x86 machine code: how long an instruction is, where its
// fields lie, what memory it names and where control goes next. It knows the shape of
// every encoding but the meaning of few opcodes, which keeps it fast enough to read whole
// libraries, and it never allocates.
package x86

// MaxLen is the length of the longest instruction that a processor accepts.
const MaxLen = 15

// Reg is a general register, numbered as the encoding does.
type Reg uint8

// The general registers, and NoReg for an absent base or index.
const (
	RAX Reg = iota
	RCX
	RDX
	RBX
	RSP
	RBP
	RSI
	RDI
	R8
	R9
	R10
	R11
	R12
	R13
	R14
	R15
	NoReg
)

// Segment is a segment override. The four whose base is always zero count as NoSegment.
type Segment uint8

// The segment overrides that change an address.
const (
	NoSegment     Segment = iota
	ThreadSegment         // holds thread-local storage: FS, or GS in 32-bit code
	SpareSegment          // the other one, which the ABI leaves free
)

// Encoding is the family of prefix that introduces an opcode.
type Encoding uint8

// The encodings.
const (
	Legacy Encoding = iota
	VEX
	EVEX
	XOP
)

// Map is an opcode map, numbered as VEX, EVEX and XOP prefixes do.
type Map uint8

// The maps that legacy escape bytes reach.
const (
	OneByte Map = iota
	Map0F
	Map0F38
	Map0F3A
)

// Repeat is the last F2 or F3 prefix, or the one that a vector prefix implies.
type Repeat uint8

// The repeat prefixes, which also select among vector opcodes.
const (
	NoRepeat Repeat = 0
	RepNE    Repeat = 0xf2
	Rep      Repeat = 0xf3
)

// The bits of Inst.REX.
const (
	RexB = 1 << iota
	RexX
	RexR
	RexW
	// RexPresent is set by a real REX prefix, which turns AH to BH into SPL to DIL.
	RexPresent = 0x40
)

// Field is the place of a part of an instruction. Its Size is 0 if the part is absent.
type Field struct{ Offset, Size uint8 }

// Inst is one decoded instruction.
type Inst struct {
	// Imm is the immediate or branch distance, sign-extended.
	Imm int64
	// Disp is the displacement as encoded, sign-extended.
	Disp int32

	Mode     Mode
	Len      uint8
	Encoding Encoding
	Map      Map
	Opcode   uint8
	ModRM    uint8
	SIB      uint8
	// REX holds the W, R, X and B bits, from whichever prefix carried them.
	REX uint8
	// VVVV is the extra register of a vector prefix.
	VVVV uint8

	Lock    bool
	Repeat  Repeat
	Segment Segment
	// OpSize and AddrSize report the 66 and 67 prefixes. A vector prefix can imply 66.
	OpSize, AddrSize bool

	// ModRMAt covers the ModRM byte and the SIB byte, if there is one.
	ModRMAt, DispAt, ImmAt Field
}

// Operand is the address that a ModRM byte names: Base + Index*Scale + Disp, or the
// address of the next instruction + Disp.
type Operand struct {
	Disp        int32
	Base, Index Reg
	Scale       uint8
	RIPRelative bool
	// Inexact means that these fields do not give the address: EVEX scales a one-byte
	// displacement by a factor that depends on the opcode, a gather or scatter has a
	// vector for an index, and 16-bit addresses are not decoded.
	Inexact bool
}

// HasModRM reports whether the instruction has a ModRM byte.
func (i *Inst) HasModRM() bool { return i.ModRMAt.Size != 0 }

// Ext is the middle field of ModRM, read as an extension of the opcode.
func (i *Inst) Ext() uint8 { return i.ModRM >> 3 & 7 }

// Reg is the middle field of ModRM, read as a general register.
func (i *Inst) Reg() Reg { return i.extend(i.Ext(), RexR) }

// RM returns the register that ModRM names in place of memory, if it does.
func (i *Inst) RM() (Reg, bool) {
	return i.extend(i.ModRM&7, RexB), i.HasModRM() && !i.HasMem()
}

// OpcodeReg is the register in the low bits of the opcode, as in PUSH, POP and BSWAP.
func (i *Inst) OpcodeReg() Reg { return i.extend(i.Opcode&7, RexB) }

func (i *Inst) extend(low, bit uint8) Reg {
	if i.REX&bit != 0 {
		low |= 8
	}
	return Reg(low)
}

// HasMem reports whether ModRM names an address. LEA and long NOPs do, yet touch nothing.
func (i *Inst) HasMem() bool {
	return i.HasModRM() && i.ModRM < 0xc0 && !i.movesSystemRegister()
}

// Moves to and from control and debug registers ignore the mode bits of ModRM.
func (i *Inst) movesSystemRegister() bool {
	return i.Opcode&0xfc == 0x20 && i.Map == Map0F && i.Encoding == Legacy
}

// Mem returns the address that ModRM names, if it names one.
func (i *Inst) Mem() (Operand, bool) {
	if !i.HasMem() {
		return Operand{}, false
	}
	op := Operand{Disp: i.Disp, Base: NoReg, Index: NoReg, Scale: 1}
	op.Inexact = i.Encoding == EVEX && i.DispAt.Size == 1 && i.Disp != 0 || i.hasVectorIndex() || i.hasShortAddress()
	base := i.ModRM & 7
	hasSIB := base == 4
	if hasSIB {
		base = i.SIB & 7
		if index := i.extend(i.SIB>>3&7, RexX); index != RSP {
			op.Index, op.Scale = index, 1<<(i.SIB>>6)
		}
	}
	if base == 5 && i.ModRM < 0x40 {
		op.RIPRelative = !hasSIB && i.Mode == Bits64
	} else {
		op.Base = i.extend(base, RexB)
	}
	return op, true
}

func (i *Inst) hasShortAddress() bool { return i.AddrSize && i.Mode == Bits32 }

// Absolute returns the address of an operand that has neither base nor index.
func (i *Inst) Absolute() (uint64, bool) {
	op, ok := i.Mem()
	return i.Mode.Cut(uint64(op.Disp)), ok && op == Operand{Disp: op.Disp, Base: NoReg, Index: NoReg, Scale: 1} && i.Segment == NoSegment
}

func (i *Inst) hasVectorIndex() bool {
	if i.Encoding == Legacy || i.Map != Map0F38 {
		return false
	}
	return i.Opcode&0xfc == 0x90 || i.Opcode&0xfc == 0xa0 || i.Opcode&0xfe == 0xc6
}

// Is reports whether this is the given opcode in a legacy encoding.
func (i *Inst) Is(m Map, opcode uint8) bool {
	return i.Opcode == opcode && i.Map == m && i.Encoding == Legacy
}
