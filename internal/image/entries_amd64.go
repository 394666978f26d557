package image

import (
	"slices"

	"tandem/internal/x86"
)

// Entries returns, sorted, every address at which control can arrive other than by falling
// through, in the functions that hold the given addresses and in the padding after them. It may
// return too many: where the targets of an indirect jump cannot be bounded, every instruction of
// the function counts.
//
// A branch that SkipsLock is taken to fall through, which computes the same. Whoever changes the
// locked instruction must make it do so.
func (f *File) Entries(near []Vaddr) []Vaddr {
	if len(near) == 0 {
		return nil
	}
	s := f.newSurvey(f.Functions())
	s.readCode()
	s.readPointers()
	for _, symbol := range f.Symbols() {
		s.admit(symbol.Addr)
	}
	s.readLandingPads()
	s.readJumpTables()
	return s.entriesNear(near)
}

// OwnEntries returns those of the Entries that some functions show by themselves, with the file's data: their
// jump tables among them. It reads little other code. The functions must be sorted.
func (f *File) OwnEntries(functions []Function, near []Vaddr) []Vaddr {
	s := f.newSurvey(functions)
	s.others = map[Function]bool{}
	s.indexed = !slices.ContainsFunc(functions, func(fn Function) bool {
		_, known := f.indexedFrame(fn.Start)
		return !known
	})
	s.readCode()
	s.readPointers()
	s.readJumpTables()
	return s.entriesNear(near)
}

func (s *survey) entriesNear(near []Vaddr) []Vaddr {
	f := s.f
	wanted := make([]bool, len(s.functions))
	for _, at := range near {
		if i, ok := holding(s.functions, at); ok {
			wanted[i] = true
		}
	}
	var entries []Vaddr
	for i, fn := range s.functions {
		if !wanted[i] {
			continue
		}
		end := f.Padded(fn).End
		if i+1 < len(s.functions) {
			end = min(end, s.functions[i+1].Start)
		}
		first := len(entries)
		if entries = s.entries.appendBetween(entries, fn.Start, end); s.notes[i].unbounded {
			entries = s.starts.appendBetween(entries, fn.Start, end)
			slices.Sort(entries[first:])
		}
		// What looks like padding may be the start of the next function.
		if end < f.Padded(fn).End {
			entries = append(entries, end)
		}
	}
	return slices.Compact(entries)
}

// Padded extends fn over the filler that aligns the next function.
func (f *File) Padded(fn Function) Function {
	const alignment = 16
	for in := range f.Instructions(Function{fn.End, (fn.End + alignment - 1) &^ (alignment - 1)}) {
		if !in.IsFiller() {
			break
		}
		fn.End = in.End()
	}
	return fn
}

// survey gathers the entries of a whole file, since any part of it may lead anywhere.
type survey struct {
	f         *File
	functions []Function
	notes     []notes // by function
	starts    addrSet // instruction boundaries
	entries   addrSet
	work      *Budget
	// others is set if the functions are only some of the file's. It holds further ones whose boundaries have been read.
	others  map[Function]bool
	indexed bool // the unwind index knows each of those few
}

// isStart reports whether an instruction starts at an address.
func (s *survey) isStart(at Vaddr) bool {
	if s.starts.has(at) {
		return true
	}
	if fn, ok := s.otherAt(at); ok && !s.others[fn] {
		s.others[fn] = true
		for in := range s.f.Instructions(fn) {
			s.starts.add(in.Addr)
		}
	}
	return s.starts.has(at)
}

func (s *survey) otherAt(at Vaddr) (Function, bool) {
	if _, own := holding(s.functions, at); own || s.others == nil || !s.f.IsCode(at, at+1) {
		return Function{}, false
	}
	return s.f.FunctionAt(at)
}

// leavesIndex reports whether some functions that the unwind index knows would lead to code that it
// does not. Their tables never do, and to look for that code's functions takes long.
func (s *survey) leavesIndex(at Vaddr) bool {
	if !s.indexed {
		return false
	}
	_, known := s.f.indexedFrame(at)
	return !known
}

// concerns reports whether an entry at an address would matter.
func (s *survey) concerns(at Vaddr) bool {
	if s.others == nil {
		return true
	}
	_, own := holding(s.functions, at)
	return own
}

// notes is what one function's code says about its indirect jumps.
type notes struct {
	taken     []Vaddr // addresses that it puts in registers or memory
	tables    []Vaddr // of i386, whose entries may be offsets from the global offset table
	parts     []int   // other functions that may be parts of this one
	indirect  bool    // it has an indirect jump
	computed  bool    // and one whose target comes from arithmetic
	unbounded bool    // any instruction may be an entry
}

func (f *File) newSurvey(functions []Function) *survey {
	return &survey{f: f, functions: functions, notes: make([]notes, len(functions)), starts: f.newAddrSet(), entries: f.newAddrSet(), work: f.newBudget()}
}

func (s *survey) readCode() {
	for i, fn := range s.functions {
		var regs computedRegs
		// Code that nothing falls into is reached somehow, even if we cannot see how.
		orphan := true
		decoded := fn.Start
		s.entries.add(fn.Start)
		for in := range s.f.Resolved(fn) {
			s.starts.add(in.Addr)
			if orphan && !in.IsNop() {
				s.entries.add(in.Addr)
				orphan = false
			}
			orphan = orphan || !in.Flow().FallsThrough()
			s.readFlow(i, in, regs)
			s.readAddresses(i, in)
			regs.update(in)
			decoded = in.End()
		}
		s.notes[i].unbounded = decoded != fn.End
	}
}

func (s *survey) readFlow(i int, in *Instruction, regs computedRegs) {
	n, flow := &s.notes[i], in.Flow()
	switch flow {
	case x86.Next:
		return
	case x86.Call, x86.IndirectCall, x86.Syscall:
		s.entries.add(in.End())
	case x86.IndirectJump:
		n.indirect = true
		n.computed = n.computed || regs.feeds(in)
	}
	target, direct := in.Target()
	if !direct || s.f.SkipsLock(in) {
		return
	}
	s.entries.add(target)
	if flow != x86.Call && !s.functions[i].Contains(target) {
		if other, ok := holding(s.functions, target); ok && (flow != x86.Jump || target != s.functions[other].Start) {
			n.parts = append(n.parts, other)
		}
	}
}

func (s *survey) readAddresses(i int, in *Instruction) {
	take := func(at Vaddr) {
		if _, ok := s.f.segmentAt(at); ok {
			s.notes[i].taken = append(s.notes[i].taken, at)
		}
	}
	if operand, _ := in.Mem(); in.Mode == x86.Bits32 && operand.Scale == offsetSize && in.DispAt.Size == 4 {
		// This takes no account of which register holds the base, lest a table be missed.
		s.notes[i].tables = append(s.notes[i].tables, s.f.offsetTable().plus32(int64(in.Disp)))
	}
	if in.base != 0 {
		take(in.base)
	}
	if in.IsLEA() {
		if at, ok := in.Reference(); ok {
			take(at)
		} else if s.f.fixed {
			take(Vaddr(in.Disp))
		}
	} else if s.f.fixed && in.ImmAt.Size >= 4 && in.Flow() == x86.Next {
		take(Vaddr(in.Imm))
	}
}

// readPointers finds the code addresses that the file holds as data. Looking at every aligned
// word covers absolute jump tables, and the addends of every form of relocation.
func (s *survey) readPointers() {
	first, end := Vaddr(1), Vaddr(addressLimit)
	if s.others != nil {
		first, end = s.functions[0].Start, s.functions[len(s.functions)-1].End
	}
	for i, segment := range s.f.segments {
		data := s.f.segmentBytes(i)
		for at, size := -uint64(segment.Vaddr)%s.f.word, s.f.word; at+size <= uint64(len(data)); at += size {
			if word := Vaddr(s.f.wordAt(data[at:])); first <= word && word < end && s.concerns(word) {
				s.admit(word)
			}
		}
	}
	for _, n := range s.notes {
		for _, at := range n.taken {
			if s.concerns(at) {
				s.admit(at)
			}
		}
	}
}

// admit counts a number as an entry, unless it cannot be the address of an instruction.
func (s *survey) admit(at Vaddr) bool {
	if !s.f.IsCode(at, at+1) || !s.starts.has(at) && s.leavesIndex(at) {
		return false
	}
	if !s.isStart(at) {
		if _, inOther := s.otherAt(at); inOther {
			return false
		}
		if i, ok := holding(s.functions, at); ok && !s.notes[i].unbounded {
			return false
		}
	}
	s.entries.add(at)
	return true
}

func (s *survey) readLandingPads() {
	for _, fr := range s.f.frames() {
		if fr.lsda == 0 {
			continue
		}
		pads, complete := s.f.landingPads(fr, s.work)
		for _, pad := range pads {
			s.entries.add(pad)
		}
		if i, ok := holding(s.functions, fr.Start); ok && !complete {
			s.notes[i].unbounded = true
		}
	}
}
