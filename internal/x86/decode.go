package x86

import (
	"encoding/binary"
	"errors"
)

// The ways in which Decode fails.
var (
	ErrTruncated = errors.New("instruction is cut short or longer than 15 bytes")
	ErrInvalid   = errors.New("not an instruction")
)

// Padding lets each step read ahead without a check of its own: the one check of the
// final length rejects whatever was read from beyond the code.
type window [4 * MaxLen]byte

// Decode overwrites i with the instruction at the start of code, which saves a copy in
// loops. After an error i means nothing.
func (i *Inst) Decode(mode Mode, code []byte) error {
	*i = Inst{Mode: mode}
	if len(code) >= len(window{}) {
		return i.decode((*window)(code), MaxLen)
	}
	var padded window
	copy(padded[:], code)
	return i.decode(&padded, min(len(code), MaxLen))
}

func (i *Inst) decode(w *window, limit int) error {
	at := i.readOpcode(w, i.readPrefixes(w))
	if at > limit {
		return ErrTruncated
	}
	s := i.shape()
	if s == invalid {
		return ErrInvalid
	}
	if s.hasModRM() {
		at = i.readModRM(w, at)
	}
	if size := i.immediateSize(s); size != 0 {
		i.ImmAt, i.Imm = Field{uint8(at), uint8(size)}, signed(w, at, size)
		at += size
	}
	if at > limit {
		return ErrTruncated
	}
	if i.Len = uint8(at); i.Mode == Bits32 {
		i.respell()
	}
	return nil
}

func (i *Inst) readPrefixes(w *window) int {
	at := 0
	for ; at < MaxLen && shape(oneByteShapes[i.Mode][w[at]]) == prefix; at++ {
		// REX counts only as the last prefix.
		i.REX = 0
		switch b := w[at]; b {
		case 0x26, 0x2e, 0x36, 0x3e:
		case 0x64:
			i.Segment = [...]Segment{Bits64: ThreadSegment, Bits32: SpareSegment}[i.Mode]
		case 0x65:
			i.Segment = [...]Segment{Bits64: SpareSegment, Bits32: ThreadSegment}[i.Mode]
		case 0x66:
			i.OpSize = true
		case 0x67:
			i.AddrSize = true
		case 0xf0:
			i.Lock = true
		case 0xf2, 0xf3:
			i.Repeat = Repeat(b)
		default:
			i.REX = b
		}
	}
	return at
}

func (i *Inst) readOpcode(w *window, at int) int {
	// In 32-bit code, the first bytes of vector prefixes are also opcodes that take a memory operand.
	if i.Mode == Bits32 && w[at+1] < 0xc0 && (w[at]&0xfe == 0xc4 || w[at] == 0x62) {
		i.Opcode = w[at]
		return at + 1
	}
	switch next := w[at+1]; w[at] {
	case 0x0f:
		i.Map, at = Map0F, at+1
		switch next {
		case 0x38:
			i.Map, at = Map0F38, at+1
		case 0x3a:
			i.Map, at = Map0F3A, at+1
		}
	case 0xc5:
		// The short form implies map 0F and clear X, B and W bits.
		i.readVector(VEX, next&0x80|0x60|uint8(Map0F), next&0x7f)
		at += 2
	case 0xc4:
		i.readVector(VEX, next, w[at+2])
		at += 3
	case 0x62:
		// The two bits above the map's three only reach more registers.
		i.readVector(EVEX, next&^0x18, w[at+2])
		at += 4
	case 0x8f:
		// With a smaller map number this is POP, and next is its ModRM.
		if next&0x1f >= 8 {
			i.readVector(XOP, next, w[at+2])
			at += 3
		}
	}
	i.Opcode = w[at]
	return at + 1
}

// readVector takes the two bytes that VEX, XOP and EVEX lay out alike: RXB and the map,
// then W, vvvv, L and the implied prefix.
func (i *Inst) readVector(e Encoding, first, second uint8) {
	i.Encoding, i.Map = e, Map(first&0x1f)
	i.REX = ^first>>5 | second>>7*RexW
	i.VVVV = ^second >> 3 & 15
	if i.Mode == Bits32 {
		i.REX, i.VVVV = 0, i.VVVV&7
	}
	i.OpSize = second&3 == 1
	i.Repeat = [4]Repeat{2: Rep, 3: RepNE}[second&3]
}

func (i *Inst) readModRM(w *window, at int) int {
	i.ModRM, i.ModRMAt = w[at], Field{uint8(at), 1}
	at++
	if !i.HasMem() {
		return at
	}
	if i.hasShortAddress() {
		return i.readShortDisplacement(w, at)
	}
	base := i.ModRM & 7
	if base == 4 {
		i.SIB, i.ModRMAt.Size = w[at], 2
		base = i.SIB & 7
		at++
	}
	size := 4
	switch mode := i.ModRM >> 6; {
	case mode == 1:
		size = 1
	case mode == 0 && base != 5:
		return at
	}
	i.DispAt, i.Disp = Field{uint8(at), uint8(size)}, int32(signed(w, at, size))
	return at + size
}

func (i *Inst) readShortDisplacement(w *window, at int) int {
	size := int(i.ModRM >> 6)
	if i.ModRM&0xc7 == 6 {
		size = 2
	}
	if size > 0 {
		i.DispAt, i.Disp = Field{uint8(at), uint8(size)}, int32(signed(w, at, size))
	}
	return at + size
}

func signed(w *window, at, size int) int64 {
	unused := 64 - 8*size
	return int64(binary.LittleEndian.Uint64(w[at:])) << unused >> unused
}
