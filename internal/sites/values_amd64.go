package sites

import (
	"slices"

	"tandem/internal/x86"
)

// A location is a register, or with NoReg a stack slot.
type location struct {
	reg  x86.Reg
	slot int64
}

// An evaluator says what a register may hold at a step, by searching backwards for the steps
// that define it. It ignores what callees and other threads do to memory.
type evaluator struct {
	*listing
	// entries caches, for each location, the defining steps that reach the top of a block.
	entries map[location]map[int][]int
	results []pointers
	// defined is the union of what each block's steps define.
	defined []x86.RegSet
	// visited holds, for each block, the number of the last search that saw it.
	visited  []int
	searches int
	queue    []int
	nesting  int
}

const (
	// onEntry stands for the definition that a location has when the function is called.
	onEntry        = -1
	maxDefinitions = 16
	maxNesting     = 200
	maxLoadDepth   = 4
)

func newEvaluator(l *listing) *evaluator {
	e := &evaluator{
		listing: l, entries: make(map[location]map[int][]int), results: make([]pointers, len(l.steps)),
		defined: make([]x86.RegSet, len(l.graph)), visited: make([]int, len(l.graph)),
	}
	for i := range l.steps {
		e.defined[l.steps[i].block] |= l.steps[i].defines
	}
	return e
}

// register returns what r may hold just before step i.
func (e *evaluator) register(r x86.Reg, i int) pointers {
	if offset, ok := e.inStack(r, i); ok {
		return pointers{{root: stack, offset: offset}}
	}
	return e.value(location{reg: r}, i)
}

func (e *evaluator) value(loc location, i int) pointers {
	b := e.steps[i].block
	if def, ok := e.lastDefinition(loc, b, i); ok {
		return e.result(def)
	}
	var all pointers
	for _, def := range e.reaching(loc, b) {
		if def != onEntry {
			all = all.union(e.result(def))
		} else if n, ok := e.argumentAt(loc); ok {
			all = all.with(argument(n))
		} else {
			// A value from the caller is named after the location that it arrives in.
			all = all.with(e.m.roots.load(pointer{root: stack, offset: loc.slot + int64(x86.NoReg-loc.reg)<<32}))
		}
	}
	return all
}

// lastDefinition finds the last step of block b, before step end, that writes a location.
func (e *evaluator) lastDefinition(loc location, b, end int) (int, bool) {
	first := e.graph[b].first
	if loc.reg == x86.NoReg {
		stores := e.slotStores[loc.slot]
		if n, _ := slices.BinarySearch(stores, end); n > 0 && stores[n-1] >= first {
			return stores[n-1], true
		}
		return 0, false
	}
	for i := end - 1; i >= first && e.defined[b].Has(loc.reg) && e.m.work.Spend(1); i-- {
		if e.steps[i].defines.Has(loc.reg) {
			return i, true
		}
	}
	return 0, false
}

// reaching returns the definitions of a location that reach the top of a block.
func (e *evaluator) reaching(loc location, top int) []int {
	entries := e.entries[loc]
	if entries == nil {
		entries = make(map[int][]int)
		e.entries[loc] = entries
	}
	if defs, ok := entries[top]; ok {
		return defs
	}
	var defs []int
	add := func(more ...int) {
		for _, def := range more {
			if len(defs) < maxDefinitions && !slices.Contains(defs, def) {
				defs = append(defs, def)
			}
		}
	}
	e.searches++
	e.queue = append(e.queue[:0], top)
	for n := 0; n < len(e.queue) && len(defs) < maxDefinitions && e.m.work.Spend(1); n++ {
		if e.queue[n] == 0 {
			add(onEntry)
		}
		for _, b := range e.graph[e.queue[n]].before {
			if e.visited[b] == e.searches {
				continue
			}
			e.visited[b] = e.searches
			if def, ok := e.lastDefinition(loc, b, e.graph[b].end); ok {
				add(def)
			} else if known, ok := entries[b]; ok {
				add(known...)
			} else {
				e.queue = append(e.queue, b)
			}
		}
	}
	entries[top] = defs
	return defs
}

// result returns the value that a step defines.
func (e *evaluator) result(i int) pointers {
	if e.results[i] == nil {
		// A value that depends on itself, round a loop, meets this stand-in.
		e.results[i] = pointers{e.m.roots.fresh()}
		if e.nesting++; e.nesting < maxNesting {
			if values := e.compute(i); len(values) > 0 {
				e.results[i] = values
			}
		}
		e.nesting--
	}
	return e.results[i]
}

// compute returns nil for a value about which nothing is known.
func (e *evaluator) compute(i int) pointers {
	s := &e.steps[i]
	switch {
	case s.IsStore():
		return e.register(s.Reg(), i)
	case s.IsLoad(), s.IsPush() && s.HasModRM():
		return e.operandValue(i)
	case s.IsLEA():
		return e.address(i)
	case s.IsPush() && s.ImmAt.Size == 0:
		return e.register(s.OpcodeReg(), i)
	case movesConstant(&s.Inst) && e.m.file.Fixed() && e.m.links.isVariable(vaddr(s.Imm)):
		return pointers{{root: absolute, offset: s.Imm}}
	case movesConstant(&s.Inst):
		return pointers{{root: number, offset: s.Imm}}
	case s.Map == x86.Map0F && s.Encoding == x86.Legacy && s.Opcode&0xf0 == 0x40: // CMOV
		return e.register(s.Reg(), i).union(e.operandValue(i))
	case s.IsCompareExchange():
		return e.register(x86.RAX, i)
	case s.callee.named("__tls_get_addr", "___tls_get_addr", "__errno_location"):
		return pointers{{root: thread, indexed: true}}
	}
	if op, ok := s.Arithmetic(); ok && s.IsWordSized() {
		return e.arithmetic(op, i)
	}
	return nil
}

func (e *evaluator) arithmetic(op x86.Arithmetic, i int) pointers {
	// Masks this small strip a tag from a pointer, and leave it pointing to the same object.
	const widestTag = -128
	s := &e.steps[i]
	target, other := e.arithmeticOperands(i)
	switch immediate := s.ImmAt.Size != 0; {
	case immediate && op == x86.Add:
		return target.moved(s.Imm, false)
	case immediate && op == x86.Sub:
		return target.moved(-s.Imm, false)
	case immediate && op == x86.And && s.Imm < 0 && s.Imm >= widestTag:
		return target
	case op == x86.Add:
		return e.results[i].union(sum(target, other))
	}
	return nil
}

func (e *evaluator) arithmeticOperands(i int) (target, other pointers) {
	switch s := &e.steps[i]; {
	case !s.HasModRM():
		return e.register(x86.RAX, i), nil
	case s.ImmAt.Size != 0:
		return e.operandValue(i), nil
	case s.Opcode&2 != 0:
		return e.register(s.Reg(), i), e.operandValue(i)
	default:
		return e.operandValue(i), e.register(s.Reg(), i)
	}
}

// sum guesses which of two addends is the pointer, and takes the other for an index.
func sum(a, b pointers) pointers {
	if b.from(absolute) || b.from(thread) || b.from(stack) || b.hasArgument() && !a.hasArgument() {
		return b.moved(0, true)
	}
	return a.moved(0, true)
}

// operandValue returns what a step reads from its r/m operand.
func (e *evaluator) operandValue(i int) pointers {
	if r, ok := e.steps[i].RM(); ok {
		return e.register(r, i)
	}
	if offset, ok := e.slot(i); ok {
		return e.value(location{x86.NoReg, offset}, i)
	}
	var values pointers
	for _, p := range e.address(i) {
		if target, ok := e.m.links.targets[vaddr(p.offset)]; ok && p.root == absolute {
			values = values.with(globalPointer(target))
		} else if p == (pointer{root: thread}) || p == (pointer{root: thread, offset: e.m.threadSelf()}) {
			values = values.with(pointer{root: thread})
		} else if p.root != number && e.m.roots.derivations[p.root].depth < maxLoadDepth {
			values = values.with(e.m.roots.load(p))
		}
	}
	return values
}

// address returns where a step's memory operand may point.
func (e *evaluator) address(i int) pointers {
	s := &e.steps[i]
	operand, _ := s.Mem()
	indexed := operand.Index != x86.NoReg
	inRegisters := indexed || operand.Base != x86.NoReg
	if s.Segment == x86.ThreadSegment {
		return pointers{{int64(operand.Disp), thread, inRegisters}}
	}
	if at, ok := e.m.links.global(&s.Instruction); ok {
		_, exact := s.Reference()
		return pointers{{int64(at), absolute, inRegisters && !exact}}
	}
	if operand.Base == x86.NoReg {
		return nil
	}
	base := e.register(operand.Base, i)
	if indexed && operand.Scale == 1 {
		base = sum(base, e.register(operand.Index, i))
	}
	return base.moved(int64(operand.Disp), indexed)
}
