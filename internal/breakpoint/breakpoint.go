// Package breakpoint assembles a conditional breakpoint that tests its condition in process, so that a
// loop can pass it billions of times. It makes no system calls.
//
// A jump replaces the first five bytes at the breakpoint, and leads to a stub. The stub tests the condition
// without touching the flags or the stack, and either traps or runs copies of the instructions that the jump
// covers. Nothing is known of who else branches to those. So the jump's distance is four times a byte that is
// no opcode: a thread that lands inside it faults, and the stub has to be wherever that distance leads.
package breakpoint

import (
	"encoding/binary"
	"slices"

	"tandem/internal/mem"
	"tandem/internal/x86"
)

// JumpSize is how many bytes a breakpoint replaces, and Reach how many it must see to decode them.
const JumpSize, Reach = 5, JumpSize - 1 + x86.MaxLen

// badOpcodes are invalid in 64-bit code, where none makes a distance of more than 1 GiB. 32-bit code has only privileged ones.
var badOpcodes = [...][]byte{
	x86.Bits64: {0x06, 0x07, 0x0e, 0x16, 0x17, 0x1e, 0x1f, 0x27, 0x2f, 0x37, 0x3f, 0xea, 0xd4, 0xce},
	x86.Bits32: {0xfb, 0xfa, 0xf4, 0xef, 0xee, 0xed, 0xec, 0x6c, 0x6d, 0x6e, 0x6f},
}

var le = binary.LittleEndian

// Window is the instructions that the jump would cover.
type Window struct {
	mem.Range
	mode  x86.Mode
	code  []byte
	insts []x86.Inst
}

// NewWindow decodes the code at an address. It fails if some of that cannot run from another place.
func NewWindow(mode x86.Mode, at mem.Addr, code []byte) (Window, bool) {
	var insts []x86.Inst
	size := 0
	for size < JumpSize {
		in, err := mode.Decode(code[size:])
		if flow := in.Flow(); err != nil || in.AddrSize || flow != x86.Next && flow != x86.Jump && flow != x86.Conditional {
			return Window{}, false
		}
		insts, size = append(insts, in), size+int(in.Len)
	}
	return Window{mem.Span(at, uint64(size)), mode, slices.Clone(code[:size]), insts}, true
}

// Original returns the bytes that the jump replaces.
func (w Window) Original() []byte { return w.code[:JumpSize] }

// Place is a window, and one of the addresses that its stub can have.
type Place struct {
	Window
	filler byte
}

// Places returns all that a window has, the nearest first.
func (w Window) Places() (all []Place) {
	for _, filler := range badOpcodes[w.mode] {
		all = append(all, Place{w, filler})
	}
	return all
}

// Jump returns the bytes to write at the start of the window.
func (p Place) Jump() []byte { return []byte{opJump, p.filler, p.filler, p.filler, p.filler} }

// Entry is where that leads.
func (p Place) Entry() mem.Addr {
	return mem.Addr(p.mode.Cut(uint64(p.Start + JumpSize + mem.Addr(int32(le.Uint32(p.Jump()[1:]))))))
}

// Pages are those that the stub needs. The last is its Slots, and the rest are code.
func (p Place) Pages() mem.Range { return mem.Span(mem.PageDown(p.Entry()), 3*mem.PageSize) }

// Slots returns where the stub stores the registers.
func (p Place) Slots() Slots { return Slots(p.Pages().End - mem.PageSize) }

// Slots is the address of the general registers, which XMM0 to XMM15 and the x87 stack follow. All that the mode has are there after a trap.
type Slots mem.Addr

const (
	registers   = 16
	generalSize = 8
	vectorSize  = 16
	// FXSAVE writes an area of which only a part is the x87 stack.
	savedSize, floatsAt, floatsSize = 512, 32, 8 * 16
)

// Of returns the slot of a general register.
func (s Slots) Of(r x86.Reg) mem.Addr { return mem.Addr(s).Add(uint64(r) * generalSize) }

// General is the range of all such slots.
func (s Slots) General() mem.Range { return mem.Span(mem.Addr(s), registers*generalSize) }

// Vector is that of the XMM registers.
func (s Slots) Vector() mem.Range { return mem.Span(s.General().End, registers*vectorSize) }

// Float is that of the x87 stack. A test of it is several times slower than the others.
func (s Slots) Float() mem.Range { return mem.Span(s.saved().Start+floatsAt, floatsSize) }

func (s Slots) saved() mem.Range { return mem.Span(s.Vector().End, savedSize) }

// IsScratch reports whether an address holds what was stored with the x87 stack, and is no part of it.
func (s Slots) IsScratch(at mem.Addr) bool { return s.saved().Contains(at) && !s.Float().Contains(at) }

// Width is how many of a word's low bits count.
type Width uint8

// The widths.
const (
	Low16 Width = 16
	Low32 Width = 32
	Whole Width = 64
)

// Test is one part of a condition: that the word at an address holds one of some values. The address
// of a slot stands for its register.
type Test struct {
	At     mem.Addr
	Values []uint64 // up to two in 64-bit code, and four in 32-bit code
	Width  Width
}

// Passes reports whether a word has such a value.
func (t Test) Passes(word uint64) bool {
	return slices.ContainsFunc(t.Values, func(value uint64) bool { return (word^value)<<(Whole-t.Width) == 0 })
}

// MaxTests is the most that a condition can have.
const MaxTests = 48
