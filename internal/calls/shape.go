package calls

import (
	"encoding/binary"
	"math"
	"slices"
)

// maxFields bounds the fields of a structure, padding included.
const maxFields = 12

// values holds the registers of a call or the numeric fields of a structure, each cut to
// the bits that count.
type values [maxFields]uint64

// A shape is the layout of a structure. Padding is spelled out: no field is aligned for it.
type shape struct {
	fields  []arg
	offsets []uint64
	size    uint64
	origin  *shape // x86-64's, if this is i386's
}

// is reports whether a shape, which may be nil, is some dialect's form of another.
func (s *shape) is(other *shape) bool { return s == other || s != nil && s.origin == other }

func structure(fields ...arg) *shape {
	s := &shape{fields: fields}
	for _, f := range fields {
		s.offsets = append(s.offsets, s.size)
		s.size += f.width
	}
	return s
}

// isReply reports whether a shape holds only padding and bytes that the kernel writes, at offsets that a Step can give.
func (s *shape) isReply() bool {
	return s.size <= math.MaxUint8 && !slices.ContainsFunc(s.fields, func(f arg) bool {
		return f.kind != kindUnused && (f.kind != kindInline || f.read || f.gaps != noGaps || f.when != condition{})
	})
}

// field returns the bytes of field i in one structure.
func (s *shape) field(raw []byte, i int) []byte {
	return raw[s.offsets[i]:][:s.fields[i].width]
}

// putNumber fills a field of up to 8 bytes.
func putNumber(field []byte, value uint64) {
	for i := range field {
		field[i] = byte(value >> (8 * i))
	}
}

func (s *shape) decode(raw []byte) (v values) {
	for i := range s.fields {
		if mask := s.fields[i].mask; mask != 0 {
			var word [8]byte
			copy(word[:], s.field(raw, i))
			v[i] = binary.LittleEndian.Uint64(word[:]) & mask
		}
	}
	return v
}

func (r *Row) decode(c *Call) (v values) {
	for i := range r.args {
		v[i] = c.Args[i] & r.args[i].mask
	}
	return v
}

// A condition tests some bits of a sibling. The zero condition always holds.
type condition struct {
	sibling    int
	mask, want uint64
	negated    bool
}

func (c condition) holds(v *values) bool { return (v[c.sibling]&c.mask == c.want) != c.negated }

func ifBits(sibling int, mask, want uint64) condition {
	return condition{sibling: sibling, mask: mask, want: want}
}

func unlessBits(sibling int, mask, want uint64) condition {
	return condition{sibling: sibling, mask: mask, want: want, negated: true}
}

func ifAny(sibling int, mask uint64) condition   { return unlessBits(sibling, mask, 0) }
func ifNone(sibling int, mask uint64) condition  { return ifBits(sibling, mask, 0) }
func unless(sibling int, value uint64) condition { return unlessBits(sibling, ^uint64(0), value) }
func ifSet(sibling int) condition                { return unless(sibling, 0) }
