package breakpoint

import (
	"tandem/internal/mem"
	"tandem/internal/x86"
)

const (
	opJump       = 0xe9
	opBreakpoint = 0xcc
	opStore      = 0x89
	opLoad       = 0x8b
)

// Stub is the code of a breakpoint with one condition.
type Stub struct {
	Code []byte // for the place's Entry
	// Trapped is where a thread stands after the trap. Its registers are the program's.
	Trapped mem.Addr

	place       Place
	borrowed    mem.Range // where RAX and RCX must be taken from their slots
	copies      []copied
	tooFar      bool
	savedFloats bool
}

// copied is an instruction of the window, or the end of that, and its place in the stub.
type copied struct{ original, copy mem.Addr }

// Stub assembles one that traps if all the tests pass. It fails if the window names an address that
// is out of its reach.
func (p Place) Stub(tests []Test) (*Stub, bool) {
	s := &Stub{place: p}
	s.move(opStore, x86.RAX)
	s.move(opStore, x86.RCX)
	s.borrowed.Start = s.here()
	var misses []int
	for _, test := range tests {
		s.compare(test)
		misses = append(misses, len(s.Code))
	}
	for slot := p.Slots().General().Start; slot < p.Slots().Vector().End; slot += generalSize {
		if vectors := p.Slots().Vector(); !vectors.Contains(slot) || (slot-vectors.Start)%vectorSize == 0 {
			s.fill(slot)
		}
	}
	s.fill(p.Slots().Float().Start)
	s.giveBack()
	s.Code = append(s.Code, opBreakpoint)
	s.Trapped = s.here()
	for _, end := range misses {
		le.PutUint32(s.Code[end-4:], uint32(len(s.Code)-end))
	}
	s.giveBack()
	s.borrowed.End = s.here()
	s.copyWindow()
	return s, !s.tooFar && len(tests) <= MaxTests
}

// compare ends with a jump that is taken if the test fails, and whose distance is left open.
func (s *Stub) compare(test Test) {
	s.fill(test.At)
	if s.isNarrow() {
		s.Code = le.AppendUint32(append(s.Code, 0xa1), uint32(test.At)) // mov At,%eax
	} else {
		s.Code = le.AppendUint64(append(s.Code, 0x48, 0xa1), uint64(test.At)) // movabs At,%rax
	}
	var hits []int
	for _, value := range test.Values {
		s.subtract(value, test.Width)
		s.Code = append(s.Code, 0xe3, 0) // jrcxz past the jump
		hits = append(hits, len(s.Code))
	}
	s.Code = append(s.Code, opJump, 0, 0, 0, 0)
	for _, end := range hits {
		s.Code[end-1] = byte(len(s.Code) - end)
	}
}

// subtract leaves the low bits of RAX less a value in RCX.
func (s *Stub) subtract(value uint64, width Width) {
	if s.isNarrow() {
		s.Code = le.AppendUint32(append(s.Code, 0x8d, 0x88), uint32(-value)) // lea -value(%eax),%ecx
	} else {
		s.Code = le.AppendUint64(append(s.Code, 0x48, 0xb9), -value) // movabs $-value,%rcx
		s.Code = append(s.Code, 0x48, 0x8d, 0x0c, 0x08)              // lea (%rax,%rcx),%rcx
	}
	switch width {
	case Low16:
		s.Code = append(s.Code, 0x0f, 0xb7, 0xc9) // movzwl %cx,%ecx
	case Low32:
		s.Code = append(s.Code, 0x89, 0xc9) // mov %ecx,%ecx
	}
}

// fill stores the register that an address stands for, if it is a slot and not filled already.
func (s *Stub) fill(at mem.Addr) {
	switch general, vector := s.place.Slots().General(), s.place.Slots().Vector(); {
	case general.Contains(at) && at > s.place.Slots().Of(x86.RCX):
		s.move(opStore, x86.Reg((at-general.Start)/generalSize))
	case vector.Contains(at):
		n := byte((at - vector.Start) / vectorSize)
		s.withSlot(vector.Start.Add(uint64(n)*vectorSize), n, 0, 0x0f, 0x11) // movups
	case s.place.Slots().Float().Contains(at) && !s.savedFloats:
		s.withSlot(s.place.Slots().saved().Start, 0, 0, 0x0f, 0xae) // fxsave
		s.savedFloats = true
	}
}

// move stores a register in its slot, or loads it.
func (s *Stub) move(opcode byte, r x86.Reg) {
	s.withSlot(s.place.Slots().Of(r), byte(r), x86.RexW, opcode)
}

// withSlot writes an instruction whose operands are a slot and a register, unless the mode lacks that register.
func (s *Stub) withSlot(slot mem.Addr, register, rex byte, opcode ...byte) {
	opcode = append(opcode, register&7<<3|5)
	if !s.isNarrow() {
		s.Code = append(s.Code, x86.RexPresent|rex|register>>3*x86.RexR)
		s.reach(slot, opcode...)
	} else if register < 8 {
		s.Code = le.AppendUint32(append(s.Code, opcode...), uint32(slot))
	}
}

func (s *Stub) isNarrow() bool { return s.place.mode == x86.Bits32 }

func (s *Stub) giveBack() {
	s.move(opLoad, x86.RAX)
	s.move(opLoad, x86.RCX)
}

func (s *Stub) copyWindow() {
	w := s.place.Window
	at := w.Start
	for _, in := range w.insts {
		s.copies = append(s.copies, copied{at, s.here()})
		start, end := len(s.Code), at.Add(uint64(in.Len))
		switch in.Flow() {
		case x86.Jump:
			s.reach(end+mem.Addr(in.Imm), opJump)
		case x86.Conditional:
			s.reach(end+mem.Addr(in.Imm), 0x0f, 0x80|in.Condition())
		default:
			s.Code = append(s.Code, w.code[at-w.Start:end-w.Start]...)
			if operand, _ := in.Mem(); operand.RIPRelative {
				s.aim(start+int(in.DispAt.Offset), end+mem.Addr(in.Disp))
			}
		}
		at = end
	}
	s.copies = append(s.copies, copied{at, s.here()})
	s.reach(at, opJump)
}

// reach writes an instruction that ends with the distance to an address.
func (s *Stub) reach(target mem.Addr, opcode ...byte) {
	s.Code = append(append(s.Code, opcode...), 0, 0, 0, 0)
	s.aim(len(s.Code)-4, target)
}

// aim fills in a distance in the latest instruction.
func (s *Stub) aim(offset int, target mem.Addr) {
	distance := int64(target - s.here())
	s.tooFar = s.tooFar || !s.isNarrow() && distance != int64(int32(distance))
	le.PutUint32(s.Code[offset:], uint32(distance))
}

func (s *Stub) here() mem.Addr { return s.place.Entry().Add(uint64(len(s.Code))) }

// Copy returns where a thread must go on that stands in the window, past the condition. Any other
// address is returned as it is.
func (s *Stub) Copy(original mem.Addr) mem.Addr {
	for _, c := range s.copies {
		if c.original == original && s.place.Contains(original) {
			return c.copy
		}
	}
	return original
}

// Original is the opposite, for any address in the stub. It also says whether RAX and RCX must be taken
// from their slots.
func (s *Stub) Original(at mem.Addr) (original mem.Addr, borrowed bool) {
	for _, c := range s.copies {
		if c.copy == at {
			return c.original, false
		}
	}
	if mem.Span(s.place.Entry(), uint64(len(s.Code))).Contains(at) {
		return s.place.Start, s.borrowed.Contains(at)
	}
	return at, false
}
