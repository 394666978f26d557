// Package mem holds the vocabulary for talking about another process's memory.
package mem

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// PageSize is the unit of every mapping.
const PageSize = 4096

// Addr is a virtual address in a replica.
type Addr uint64

func (a Addr) String() string { return fmt.Sprintf("%#x", uint64(a)) }

// Add returns the address n bytes further on.
func (a Addr) Add(n uint64) Addr { return a + Addr(n) }

// PageDown rounds down to the start of a page.
func PageDown[T ~uint64](n T) T { return n &^ (PageSize - 1) }

// PageUp rounds up to the start of a page.
func PageUp[T ~uint64](n T) T { return PageDown(n + PageSize - 1) }

// Range is the half-open interval [Start, End).
type Range struct{ Start, End Addr }

// Span returns the range of size bytes at start.
func Span(start Addr, size uint64) Range { return Range{start, start.Add(size)} }

// Size is the number of bytes in r.
func (r Range) Size() uint64 { return uint64(r.End - r.Start) }

// Contains reports whether a is in r.
func (r Range) Contains(a Addr) bool { return r.Start <= a && a < r.End }

// Covers reports whether all of o is in r.
func (r Range) Covers(o Range) bool { return r.Start <= o.Start && o.End <= r.End }

// Overlaps reports whether r and o share an address.
func (r Range) Overlaps(o Range) bool { return r.Start < o.End && o.Start < r.End }

// Shifted returns r moved by an offset, which may wrap around to move it down.
func (r Range) Shifted(by Addr) Range { return Range{r.Start + by, r.End + by} }

// Without returns what is left of r below and above a cut.
func (r Range) Without(cut Range) []Range {
	sides := []Range{{r.Start, min(r.End, cut.Start)}, {max(r.Start, cut.End), r.End}}
	return slices.DeleteFunc(sides, func(side Range) bool { return side.End <= side.Start })
}

// Memory is one replica's address space, with the page permissions that a system call
// would meet. Both methods return how many bytes came before the first inaccessible one.
type Memory interface {
	Read(at Addr, into []byte) int
	Write(at Addr, from []byte) int
}

// Load reads one fixed-size value, and reports whether all of it was readable.
func Load[T any](m Memory, at Addr) (T, bool) {
	var value T
	raw := make([]byte, binary.Size(value))
	if m.Read(at, raw) != len(raw) {
		return value, false
	}
	_, err := binary.Decode(raw, binary.LittleEndian, &value)
	return value, err == nil
}

// Store writes one fixed-size value, and reports whether all of it was writable.
func Store[T any](m Memory, at Addr, value T) bool {
	raw, err := binary.Append(nil, binary.LittleEndian, value)
	return err == nil && m.Write(at, raw) == len(raw)
}
