package sites

import (
	"slices"
	"sort"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// A listing is a function's instructions, with their control flow and stack layout.
type listing struct {
	m     *module
	fn    *function
	steps []step
	graph graph
	// frame is where RBP points in the stack, if it is a frame pointer.
	frame    int64
	hasFrame bool
	// slotStores lists the steps that write each stack slot, by its offset.
	slotStores map[int64][]int
}

// A step is one instruction of a listing.
type step struct {
	image.Instruction
	flow    x86.Flow
	defines x86.RegSet
	block   int
	// depth is the stack pointer before the step, as an offset from its value on entry.
	depth int64
	// callee is set for a call, and for a jump out of the function.
	callee callee
}

func (m *module) list(fn *function) *listing {
	l := &listing{m: m, fn: fn, slotStores: make(map[int64][]int), steps: m.spareSteps[:0]}
	// The parts lie below the function, so the steps are in order of address.
	for _, part := range append(slices.Clone(fn.parts), fn) {
		for in := range m.file.Resolved(part.Function) {
			l.steps = append(l.steps, step{Instruction: *in, flow: in.Course(), defines: in.Changes()})
		}
	}
	m.spareSteps = l.steps
	entry, ok := l.find(fn.Start)
	if !ok || !m.work.Spend(len(l.steps)) {
		return &listing{m: m}
	}
	l.resolveCalls()
	l.splitBlocks(entry)
	l.linkBlocks()
	l.trackStack()
	return l
}

func (l *listing) find(at image.Vaddr) (int, bool) {
	i := sort.Search(len(l.steps), func(i int) bool { return l.steps[i].Addr >= at })
	return i, i < len(l.steps) && l.steps[i].Addr == at
}

// branchTarget returns the step that a direct jump within the function leads to.
func (l *listing) branchTarget(s *step) (int, bool) {
	at, ok := s.Target()
	if !ok || s.Flow().IsCall() {
		return 0, false
	}
	return l.find(at)
}

func (l *listing) resolveCalls() {
	for i := range l.steps {
		s := &l.steps[i]
		if _, local := l.branchTarget(s); local || s.flow == x86.Next {
			continue
		}
		s.callee = l.m.calleeOf(&s.Instruction)
		switch {
		case !s.flow.IsCall():
		case s.callee.fn != nil && !s.callee.fn.any(hasCall):
			// A compiler that can see the callee keeps values in the registers that it spares.
			s.defines = resultRegs
		default:
			s.defines = l.m.scratch
		}
	}
}

func (s *step) fallsThrough() bool {
	return s.flow.FallsThrough() && (!s.flow.IsCall() || s.callee.returns())
}

func (l *listing) splitBlocks(entry int) {
	starts := make([]bool, len(l.steps)+1)
	starts[0], starts[entry], starts[len(l.steps)] = true, true, true
	for i := range l.steps {
		s := &l.steps[i]
		target, local := l.branchTarget(s)
		if local {
			starts[target] = true
		}
		if local || !s.fallsThrough() {
			starts[i+1] = true
		}
	}
	l.graph = make(graph, 0, countTrue(starts)-1)
	// Numbering starts at the entry, and wraps round to the cold parts.
	for n := range l.steps {
		i := (entry + n) % len(l.steps)
		if starts[i] {
			l.graph = append(l.graph, block{first: i})
		}
		l.steps[i].block = len(l.graph) - 1
		l.graph[len(l.graph)-1].end = i + 1
	}
}

func countTrue(flags []bool) (n int) {
	for _, set := range flags {
		if set {
			n++
		}
	}
	return n
}

func (l *listing) linkBlocks() {
	var switches []int
	for b := range l.graph {
		end := l.graph[b].end
		last := &l.steps[end-1]
		if last.fallsThrough() && end < len(l.steps) && l.steps[end].Addr == last.End() && !l.isPadding(b) {
			l.graph.link(b, l.steps[end].block)
		}
		if target, ok := l.branchTarget(last); ok {
			l.graph.link(b, l.steps[target].block)
		}
		if last.flow == x86.IndirectJump && !last.callee.known() {
			switches = append(switches, b)
		}
	}
	l.linkCases(switches)
}

// isPadding reports whether a block is filler after a jump or return.
func (l *listing) isPadding(b int) bool {
	steps := l.steps[l.graph[b].first:l.graph[b].end]
	for i := range steps {
		if !steps[i].IsFiller() {
			return false
		}
	}
	return b != 0 && len(l.graph[b].before) == 0
}

// linkCases takes each block that nothing leads to for a case of the nearest switch above it.
func (l *listing) linkCases(switches []int) {
	for b := 1; b < len(l.graph) && len(switches) > 0; b++ {
		if len(l.graph[b].before) == 0 && !l.isPadding(b) {
			above, _ := slices.BinarySearch(switches, b)
			l.graph.link(switches[max(above-1, 0)], b)
		}
	}
}

// trackStack works out the stack's depth at each step, and from that which slots are written.
func (l *listing) trackStack() {
	seen := make([]bool, len(l.graph))
	var deepest int64
	for start := range l.graph {
		if seen[start] {
			continue
		}
		// A block that nothing leads to is a landing pad, which runs in the whole frame.
		seen[start], l.steps[l.graph[start].first].depth = true, deepest
		for todo := []int{start}; len(todo) > 0; todo = todo[1:] {
			depth := l.trackBlock(&l.graph[todo[0]])
			deepest = min(deepest, depth)
			for _, b := range l.graph[todo[0]].next {
				if !seen[b] {
					seen[b], l.steps[l.graph[b].first].depth = true, depth
					todo = append(todo, b)
				}
			}
		}
	}
	for i := range l.steps {
		if s := &l.steps[i]; s.IsPush() && l.m.usesStack() {
			top := s.depth + s.StackChange()
			l.slotStores[top] = append(l.slotStores[top], i)
		} else if access, _ := s.Scalar(); access.Writes {
			if offset, ok := l.slot(i); ok {
				l.slotStores[offset] = append(l.slotStores[offset], i)
			}
		}
	}
}

func (l *listing) trackBlock(b *block) int64 {
	depth := l.steps[b.first].depth
	for i := b.first; i < b.end; i++ {
		s := &l.steps[i]
		s.depth = depth
		depth += s.StackChange()
		// A frame pointer is set right after its old value is saved, before any other push.
		if rm, ok := s.RM(); ok && s.IsStore() && rm == x86.RBP && s.Reg() == x86.RSP && depth == -int64(l.m.word) {
			l.frame, l.hasFrame = depth, true
		}
	}
	return depth
}

// inStack returns where in the stack a register points at a step, if it is RSP or a frame pointer.
func (l *listing) inStack(r x86.Reg, i int) (int64, bool) {
	if r == x86.RSP {
		return l.steps[i].depth, true
	}
	return l.frame, r == x86.RBP && l.hasFrame
}

// slot returns the offset of the stack slot that a step names outright.
func (l *listing) slot(i int) (int64, bool) {
	operand, ok := l.steps[i].Mem()
	base, inStack := l.inStack(operand.Base, i)
	return base + int64(operand.Disp), ok && inStack && operand.Index == x86.NoReg
}
