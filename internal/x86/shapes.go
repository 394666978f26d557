package x86

// A shape says what follows an opcode. The tables spell shapes with one letter an opcode,
// sixteen to a row, so that they can be checked against the manuals' opcode maps.
type shape byte

const (
	bare       shape = '.'
	invalid    shape = 'x'
	prefix     shape = 'p'
	modRM      shape = 'm'
	modRMImm8  shape = 'B'
	modRMImmZ  shape = 'Z' // 16 or 32 bits, by operand size
	modRMImm32 shape = 'D'
	testImm8   shape = 't' // ModRM, and an immediate only if the extension means TEST
	testImmZ   shape = 'T'
	bitField   shape = 'q' // ModRM, and two bytes if a prefix makes it EXTRQ or INSERTQ
	imm8       shape = 'b'
	imm16      shape = 'w'
	imm24      shape = 'e'
	imm32      shape = 'd'
	immZ       shape = 'z'
	immV       shape = 'v' // 16, 32 or 64 bits, by operand size
	immAddress shape = 'a'
	farPointer shape = 'f'
)

var oneByteShapes = [...]string{Bits64: oneByteShapes64, Bits32: oneByteShapes32}

const oneByteShapes64 = "" +
	"mmmmbzxxmmmmbzxx" + // 00
	"mmmmbzxxmmmmbzxx" + // 10
	"mmmmbzpxmmmmbzpx" + // 20
	"mmmmbzpxmmmmbzpx" + // 30
	"pppppppppppppppp" + // 40
	"................" + // 50
	"xxxmppppzZbB...." + // 60
	"bbbbbbbbbbbbbbbb" + // 70
	"BZxBmmmmmmmmmmmm" + // 80
	"..........x....." + // 90
	"aaaa....bz......" + // a0
	"bbbbbbbbvvvvvvvv" + // b0
	"BBw.xxBZe.w..bx." + // c0
	"mmmmxxx.mmmmmmmm" + // d0
	"bbbbbbbbddxb...." + // e0
	"p.pp..tT......mm" //   f0

const oneByteShapes32 = "" +
	"mmmmbz..mmmmbz.x" + // 00
	"mmmmbz..mmmmbz.." + // 10
	"mmmmbzp.mmmmbzp." + // 20
	"mmmmbzp.mmmmbzp." + // 30
	"................" + // 40
	"................" + // 50
	"..mmppppzZbB...." + // 60
	"bbbbbbbbbbbbbbbb" + // 70
	"BZBBmmmmmmmmmmmm" + // 80
	"..........f....." + // 90
	"aaaa....bz......" + // a0
	"bbbbbbbbvvvvvvvv" + // b0
	"BBw.mmBZe.w..b.." + // c0
	"mmmmbbx.mmmmmmmm" + // d0
	"bbbbbbbbddfb...." + // e0
	"p.pp..tT......mm" //   f0

const twoByteShapes = "" +
	"mmmmx.....x.xm.B" + // 00
	"mmmmmmmmmmmmmmmm" + // 10
	"mmmmxxxxmmmmmmmm" + // 20
	"......x.xxxxxxxx" + // 30
	"mmmmmmmmmmmmmmmm" + // 40
	"mmmmmmmmmmmmmmmm" + // 50
	"mmmmmmmmmmmmmmmm" + // 60
	"BBBBmmm.qmxxmmmm" + // 70
	"dddddddddddddddd" + // 80
	"mmmmmmmmmmmmmmmm" + // 90
	"...mBmmm...mBmmm" + // a0
	"mmmmmmmmmmBmmmmm" + // b0
	"mmBmBBBm........" + // c0
	"mmmmmmmmmmmmmmmm" + // d0
	"mmmmmmmmmmmmmmmm" + // e0
	"mmmmmmmmmmmmmmmm" //   f0

func (i *Inst) shape() shape {
	switch {
	case i.Encoding == XOP:
		return xopShape(i.Map)
	case i.Map == OneByte && i.Encoding == Legacy:
		return shape(oneByteShapes[i.Mode][i.Opcode])
	case i.Map == Map0F && i.Encoding == Legacy:
		return shape(twoByteShapes[i.Opcode])
	case i.Map == Map0F:
		return vectorShape(i.Opcode)
	case i.Map == Map0F3A:
		return modRMImm8
	case i.Map == Map0F38, i.Encoding == EVEX && (i.Map == 5 || i.Map == 6):
		return modRM
	}
	return invalid
}

func vectorShape(opcode uint8) shape {
	const vzero = 0x77
	if s := shape(twoByteShapes[opcode]); s == modRMImm8 || opcode == vzero {
		return s
	}
	return modRM
}

func xopShape(m Map) shape {
	switch m {
	case 8:
		return modRMImm8
	case 9:
		return modRM
	case 10:
		return modRMImm32
	}
	return invalid
}

func (s shape) hasModRM() bool {
	switch s {
	case modRM, modRMImm8, modRMImmZ, modRMImm32, testImm8, testImmZ, bitField:
		return true
	}
	return false
}

func (i *Inst) immediateSize(s shape) int {
	switch s {
	case imm8, modRMImm8:
		return 1
	case imm16:
		return 2
	case imm24:
		return 3
	case imm32:
		if i.Mode == Bits32 {
			return i.OperandSize()
		}
		return 4
	case modRMImm32:
		return 4
	case farPointer:
		return i.OperandSize() + 2
	case immZ, modRMImmZ:
		return min(i.OperandSize(), 4)
	case immV:
		return i.OperandSize()
	case immAddress:
		if i.AddrSize {
			return i.Mode.WordSize() / 2
		}
		return i.Mode.WordSize()
	case testImm8:
		if i.Ext() < 2 {
			return 1
		}
	case testImmZ:
		if i.Ext() < 2 {
			return min(i.OperandSize(), 4)
		}
	case bitField:
		if i.OpSize || i.Repeat == RepNE {
			return 2
		}
	}
	return 0
}

// OperandSize is the size in bytes that the prefixes give to a full-width integer operand.
func (i *Inst) OperandSize() int {
	switch {
	case i.REX&RexW != 0:
		return 8
	case i.OpSize:
		return 2
	}
	return 4
}
