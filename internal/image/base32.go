package image

import (
	"debug/elf"
	"iter"

	"tandem/internal/x86"
)

// i386 has no addresses relative to the code. A position-independent function puts its own address in a register,
// adds the distance to the global offset table, and names each global from that base. This file follows the base
// through the function's registers and stack slots. It also follows a global's distance from the base, which gcc
// keeps in one of those while a loop runs.

// Resolved is Instructions for a whole function, with all that the function shows about their globals and calls.
func (f *File) Resolved(fn Function) iter.Seq[*Instruction] {
	if f.mode == x86.Bits64 {
		return f.Instructions(fn)
	}
	return func(yield func(*Instruction) bool) {
		t := baseTracker{f: f, arrivals: map[Vaddr]baseState{}, slots: map[int64]bool{}, spilled: map[int64]int32{}}
		// The first pass finds what holds at the blocks that only a later branch leads to.
		if t.pass(fn, func(*Instruction) bool { return true }); t.base == 0 {
			t.arrivals = nil
		}
		t.pass(fn, yield)
	}
}

// A baseTracker takes all paths to an instruction to agree on where the base is, as a compiler must have them.
type baseTracker struct {
	f        *File
	base     Vaddr
	arrivals map[Vaddr]baseState // by the target of a branch; nil if there is nothing to follow
	slots    map[int64]bool      // of the stack that have held the base, by their depth
	spilled  map[int64]int32     // the distances in its slots
	baseState
	// counter holds the address counterValue, to which the distance has yet to be added.
	counter      x86.RegSet
	counterValue Vaddr
}

type baseState struct {
	holders      x86.RegSet
	distances    [8]int32 // by register, or 0
	depth, frame int64    // of ESP, and of EBP if that points into the stack
	hasFrame     bool
	isGuess      bool // no path is known that leads here
}

// join keeps what also holds on another path.
func (s *baseState) join(other baseState) {
	if s.isGuess != other.isGuess {
		if s.isGuess {
			*s = other
		}
		return
	}
	s.holders &= other.holders
	for r, distance := range other.distances {
		if s.distances[r] != distance {
			s.distances[r] = 0
		}
	}
}

func (t *baseTracker) pass(fn Function, yield func(*Instruction) bool) {
	t.baseState, t.counter = baseState{}, 0
	// Nothing visibly leads to the case of a switch, or to a landing pad.
	unseen, falls := t.baseState, true
	for in := range t.f.Instructions(fn) {
		if arrival, ok := t.arrivals[in.Addr]; ok && falls {
			t.join(arrival)
		} else if ok {
			t.baseState = arrival
		} else if !falls {
			t.baseState, t.isGuess = unseen, true
		}
		falls = falls || !in.IsFiller()
		t.resolve(in)
		if !yield(in) {
			return
		}
		t.step(in)
		flow := in.Course()
		if target, ok := in.Target(); ok && !flow.IsCall() && t.arrivals != nil && fn.Contains(target) {
			if known, ok := t.arrivals[target]; !ok || known.isGuess || !t.isGuess {
				t.arrivals[target] = t.baseState
			}
		}
		if flow == x86.IndirectJump && !in.HasMem() || flow.IsCall() && unseen.holders == 0 {
			unseen = t.baseState
		}
		falls = falls && flow.FallsThrough()
	}
}

// resolve completes an instruction with what holds before it.
func (t *baseTracker) resolve(in *Instruction) {
	in.origin, in.isAtOrigin, in.base, in.getsPC = 0, false, 0, 0
	if in.Flow() == x86.Call {
		in.getsPC = t.f.pcGetter(in)
	}
	if operand, ok := in.Mem(); ok && in.Segment == x86.NoSegment {
		holder, other := operand.Base, operand.Index
		if !t.holders.Has(holder) && operand.Scale == 1 {
			holder, other = other, holder
		}
		var distance int32
		if other != x86.NoReg && operand.Scale == 1 {
			distance = t.distances[other]
		}
		if t.holders.Has(holder) && (in.DispAt.Size != 0 || distance != 0) {
			in.origin, in.isAtOrigin = t.base.plus32(int64(in.Disp)+int64(distance)), other == x86.NoReg || distance != 0
		}
	}
	if op, ok := in.Arithmetic(); ok && op == x86.Add && in.ImmAt.Size != 0 && in.Defines()&t.counter != 0 {
		t.base = t.counterValue.plus32(in.Imm)
		in.base = t.base
	}
}

func (v Vaddr) plus32(n int64) Vaddr { return Vaddr(uint32(int64(v) + n)) }

// step moves past it.
func (t *baseTracker) step(in *Instruction) {
	defines, holds := in.Changes(), in.base != 0
	slot, namesSlot := t.slotOf(in)
	rm, isReg := in.RM()
	switch pushed, pushes := in.Pushes(); {
	case in.IsStore() && isReg && rm == x86.RBP && in.Reg() == x86.RSP:
		t.frame, t.hasFrame, defines = t.depth, true, 0
		t.holders &^= x86.Regs(x86.RBP)
	case in.IsStore() && isReg:
		holds = t.holders.Has(in.Reg())
	case in.IsStore() && namesSlot && t.holders.Has(in.Reg()):
		t.slots[slot] = true
	case in.IsLoad():
		holds = isReg && t.holders.Has(rm) || namesSlot && t.slots[slot]
	case pushes && t.holders.Has(pushed), in.IsNop():
		defines = 0
	case in.Course().IsCall():
		defines = x86.Regs(x86.RAX, x86.RCX, x86.RDX)
	}
	t.followDistances(in, defines)
	if t.holders &^= defines; holds {
		t.holders |= defines
	}
	switch {
	case in.getsPC != 0:
		t.counter, t.counterValue = in.getsPC, in.End()
	case in.Addr == t.counterValue && t.counter == x86.Regs(x86.RSP):
		t.counter = defines // It pops what the call has pushed.
	default:
		t.counter &^= defines
	}
	t.hasFrame = t.hasFrame && !defines.Has(x86.RBP)
	t.depth += in.StackChange()
}

func (t *baseTracker) followDistances(in *Instruction, defines x86.RegSet) {
	var distance int32
	slot, namesSlot := t.slotOf(in)
	_, isAbsolute := in.Absolute()
	access, _ := in.Scalar()
	switch rm, isReg := in.RM(); {
	case in.IsLEA() && isAbsolute:
		distance = int32(in.Disp)
	case in.IsStore() && isReg:
		distance = t.distances[in.Reg()]
	case in.IsStore() && namesSlot && t.distances[in.Reg()] != 0:
		t.spilled[slot] = t.distances[in.Reg()]
	case in.IsLoad() && isReg:
		distance = t.distances[rm]
	case in.IsLoad() && namesSlot:
		distance = t.spilled[slot]
	case namesSlot && access.Writes:
		delete(t.spilled, slot)
	}
	for r := range t.distances {
		if defines.Has(x86.Reg(r)) {
			t.distances[r] = distance
		}
	}
}

func (t *baseTracker) slotOf(in *Instruction) (int64, bool) {
	switch operand, ok := in.Mem(); {
	case !ok || operand.Index != x86.NoReg:
		return 0, false
	case operand.Base == x86.RBP:
		// The frame may have been realigned, so these are told from those of ESP.
		return 1<<32 + int64(operand.Disp), t.hasFrame
	default:
		return t.depth + int64(operand.Disp), operand.Base == x86.RSP
	}
}

// pcGetter returns the register in which a call does nothing but leave its return address. That is ESP for a call of
// the next instruction.
func (f *File) pcGetter(call *Instruction) x86.RegSet {
	const load, fromTop, ret = 0x8b, 0x24, 0xc3 // mov (%esp),%reg; ret
	target, _ := call.Target()
	if target == call.End() {
		return x86.Regs(x86.RSP)
	}
	if code := f.Bytes(target, 4); len(code) == 4 && code[0] == load && code[1]&0xc7 == 4 && code[2] == fromTop && code[3] == ret {
		return x86.Regs(x86.Reg(code[1] >> 3))
	}
	return 0
}

// offsetTable returns the address that stubs of the PLT expect in EBX, which is the base of most functions. It may be zero.
func (f *File) offsetTable() Vaddr {
	return f.cached.table.get(func() Vaddr {
		if at, ok := f.tags()[elf.DT_PLTGOT]; ok {
			return Vaddr(at)
		}
		s, _ := f.Section(".got.plt")
		return s.Addr
	})
}

// TextRelocations returns the places in code that the loader changes, as it does in a library that is not position-independent.
func (f *File) TextRelocations() (places []Vaddr) {
	_, isTagged := f.tags()[elf.DT_TEXTREL]
	if !isTagged && elf.DynFlag(f.tags()[elf.DT_FLAGS])&elf.DF_TEXTREL == 0 {
		return nil
	}
	for table := f.tagged(f.relocations, f.relocationsSize); len(table) >= int(f.relocationSize); table = table[f.relocationSize:] {
		if at := Vaddr(f.wordAt(table)); f.IsCode(at, at+1) {
			places = append(places, at)
		}
	}
	return places
}
