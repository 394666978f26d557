package x86

// Mode is the kind of code segment that an instruction runs in.
type Mode uint8

// The modes.
const (
	Bits64 Mode = iota
	Bits32
)

// The selectors of Linux's code segments for them.
const Segment64, Segment32 = 0x33, 0x23

// WordSize is that of a pointer, and of a slot on the stack, in bytes.
func (m Mode) WordSize() int { return 8 >> m }

// Cut drops the bits of an address that the mode does not have.
func (m Mode) Cut(address uint64) uint64 {
	if m == Bits32 {
		return uint64(uint32(address))
	}
	return address
}

// Decode decodes the instruction at the start of code.
func (m Mode) Decode(code []byte) (Inst, error) {
	var i Inst
	if err := i.Decode(m, code); err != nil {
		return Inst{}, err
	}
	return i, nil
}

// respell gives the short forms that only 32-bit code has, or uses, the fields of the general ones that do the same.
func (i *Inst) respell() {
	const direct, absolute = 0xc0, 0x05
	if i.Encoding != Legacy || i.Map != OneByte {
		return
	}
	switch op := i.Opcode; {
	case op&0xf0 == 0x40: // INC and DEC
		i.Opcode, i.ModRM, i.ModRMAt = 0xff, direct|op&0xf, Field{i.Len - 1, 1}
	case op == 0x82:
		i.Opcode = 0x80
	case op&0xfc == 0xa0: // MOV between EAX and an address
		i.Opcode, i.ModRM, i.ModRMAt = 0x88|op&3^2, absolute, Field{i.ImmAt.Offset - 1, 1}
		i.Disp, i.DispAt, i.Imm, i.ImmAt = int32(i.Imm), i.ImmAt, 0, Field{}
	}
}
