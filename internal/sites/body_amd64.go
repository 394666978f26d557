package sites

import (
	"math/bits"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/x86"
)

// bodyOf analyses a function, once. Each call is charged for the walk that its caller makes.
func (m *module) bodyOf(fn *function) *body {
	if fn.body == nil {
		fn.body = newEvaluator(m.list(fn)).summarise()
	}
	if !m.work.spend(len(fn.body.accesses) + len(fn.body.calls)) {
		return &body{}
	}
	return fn.body
}

func (e *evaluator) summarise() *body {
	b := &body{graph: e.graph}
	for n := range e.graph {
		e.summariseBlock(b, n)
		e.findTest(&e.graph[n])
	}
	e.findComputeLoops()
	return b
}

func (e *evaluator) summariseBlock(b *body, n int) {
	blk := &e.graph[n]
	fenced := false
	for i := blk.first; i < blk.end; i++ {
		s := &e.steps[i]
		blk.synchronises = blk.synchronises || s.IsAtomic() || s.IsFence() || s.IsPause() || s.flow == x86.Syscall
		switch effect, ok := orderable(&s.Inst); {
		case isFence(&s.Inst):
			fenced = true
		case ok:
			a := e.describe(i, effect)
			if a.writes && !a.at.from(stack) {
				blk.stores, a.afterFence, fenced = true, fenced, false
			}
			b.accesses = append(b.accesses, a)
		case s.flow == x86.Syscall && e.isFutex(x86.RAX, i):
			b.futexes = append(b.futexes, e.register(x86.RDI, i)...)
		case s.isCall() || s.callee.known():
			blk.calls, fenced = true, false
			e.summariseCall(b, i)
		}
	}
}

func (e *evaluator) describe(i int, effect x86.Access) access {
	s := &e.steps[i]
	a := access{
		addr: s.Addr, at: e.address(i), displacement: s.Disp, block: s.block, size: effect.Size,
		reads: effect.Reads, writes: effect.Writes, atomic: s.IsAtomic(), swaps: s.IsCompareExchange(),
	}
	if storesImmediate(&s.Inst) {
		a.sets, a.clears = s.Imm != 0, s.Imm == 0
	}
	if i+1 < len(e.steps) {
		next := &e.steps[i+1].Inst
		a.beforeFence = a.writes && isFence(next)
		a.lone = testsLoad(&s.Inst, next) && e.isDead(s.Reg(), a.size, i+2)
	}
	return a
}

func (e *evaluator) isFutex(r x86.Reg, i int) bool {
	return slices.Contains(e.register(r, i), pointer{root: number, offset: unix.SYS_FUTEX})
}

func (e *evaluator) summariseCall(b *body, i int) {
	s := &e.steps[i]
	c := call{callee: s.callee, addr: s.Addr, block: s.block}
	if r, ok := s.RM(); ok {
		c.callee = e.calleeFrom(e.register(r, i))
	}
	// The rules look at few arguments of imports, and each costs a search.
	if _, takesWord := syncImports[c.name]; takesWord || c.fn != nil || c.name == "syscall" || e.m.traits.any(usesThreadBlock) {
		for n, r := range argumentRegs {
			c.arguments[n] = e.register(r, i)
		}
	}
	if c.named("syscall") && e.isFutex(x86.RDI, i) {
		b.futexes, b.callsFutex = append(b.futexes, c.arguments[1]...), true
	}
	b.calls = append(b.calls, c)
}

// calleeFrom resolves a call through a register that was loaded from the GOT.
func (e *evaluator) calleeFrom(values pointers) callee {
	for _, p := range values {
		if p.root == absolute {
			return e.m.calleeAt(vaddr(p.offset))
		}
		if slot, ok := e.m.roots.source(p.root); ok && slot.root == absolute {
			return e.m.calleeIn(vaddr(slot.offset))
		}
	}
	return callee{}
}

func storesImmediate(in *x86.Inst) bool {
	return (in.Is(x86.OneByte, 0xc6) || in.Is(x86.OneByte, 0xc7)) && in.HasMem()
}

func compares(in *x86.Inst) bool {
	op, ok := in.Arithmetic()
	return ok && op == x86.Cmp || in.IsTest()
}

// comparedRegister returns the register that in compares with a constant, or tests for zero.
func comparedRegister(in *x86.Inst) (x86.Reg, bool) {
	if !compares(in) {
		return 0, false
	}
	if !in.HasModRM() {
		return x86.RAX, true
	}
	r, ok := in.RM()
	return r, ok && (in.ImmAt.Size != 0 || r == in.Reg())
}

func testsLoad(load, test *x86.Inst) bool {
	if !load.IsLoad() || !load.HasMem() {
		return false
	}
	r, ok := comparedRegister(test)
	return ok && r == load.Reg()
}

// findTest notes which places in memory decide the branch that ends a block.
func (e *evaluator) findTest(b *block) {
	const maxGap, maxState = 4, 4
	if len(b.next) != 2 || e.steps[b.end-1].flow != x86.Conditional {
		return
	}
	for i := b.end - 2; i >= max(b.first, b.end-2-maxGap); i-- {
		s := &e.steps[i]
		if !compares(&s.Inst) {
			continue
		}
		var values pointers
		r, constant := comparedRegister(&s.Inst)
		if constant {
			values = e.register(r, i)
		} else if values = e.operandValue(i); s.ImmAt.Size == 0 {
			values = values.union(e.register(s.Reg(), i))
		}
		b.testedLocal = e.testedLocal(i)
		b.testsState = (constant || s.ImmAt.Size != 0) && s.Imm >= -1 && s.Imm <= maxState
		for _, v := range values {
			if source, ok := e.m.roots.source(v.root); ok && v.offset == 0 {
				b.tested = b.tested.with(source)
			}
		}
		return
	}
}

// testedLocal returns the stack slot that a comparison reads, or that its block loaded for it.
// The data flow sees only this thread's stores there, but another thread may have its address.
func (e *evaluator) testedLocal(i int) pointers {
	if r, ok := e.steps[i].RM(); ok || !e.steps[i].HasModRM() {
		def, found := e.lastDefinition(location{reg: r}, e.steps[i].block, i)
		if !found || !e.steps[def].IsLoad() {
			return nil
		}
		i = def
	}
	if offset, ok := e.slot(i); ok {
		return pointers{{root: stack, offset: offset}}
	}
	return nil
}

// isDead reports whether no path from step i soon reads r before writing it.
func (e *evaluator) isDead(r x86.Reg, size uint8, i int) bool {
	const horizon = 48
	for todo, seen := []int{i}, 0; len(todo) > 0 && seen < horizon; todo, seen = todo[1:], seen+1 {
		if todo[0] >= len(e.steps) {
			continue
		}
		s := &e.steps[todo[0]]
		// A flag may be the result by chance, as its test leaves it zero; a wider value is meant.
		if mayRead(s, r) || s.flow == x86.Return && r == x86.RAX && size > 1 {
			return false
		}
		if s.defines.Has(r) {
			continue
		}
		if target, ok := e.branchTarget(s); ok {
			todo = append(todo, target)
		}
		if s.fallsThrough() {
			todo = append(todo, todo[0]+1)
		}
	}
	return true
}

func mayRead(s *step, r x86.Reg) bool {
	const multiply = 4
	switch {
	case s.isCall() || s.callee.known():
		return slices.Contains(argumentRegs[:], r) || namesInRM(s, r)
	case r == x86.RAX && (s.Is(x86.OneByte, 0xf7) && s.Ext() >= multiply || s.IsCompareExchange() || !s.HasModRM() && compares(&s.Inst)):
		return true
	}
	if !s.HasModRM() {
		// RAX is pushed only to align the stack.
		return s.Map == x86.OneByte && s.Opcode&0xf8 == 0x50 && s.OpcodeReg() == r && r != x86.RAX
	}
	rm, isReg := s.RM()
	op, arithmetic := s.Arithmetic()
	switch {
	case s.IsNop(), arithmetic && op == x86.Xor && isReg && rm == s.Reg():
		return false
	case s.IsLoad(), s.Is(x86.OneByte, 0x8d), s.ImmAt.Size != 0:
		return namesInRM(s, r)
	case s.IsStore() && isReg:
		return s.Reg() == r
	}
	return s.Reg() == r || namesInRM(s, r)
}

func namesInRM(s *step, r x86.Reg) bool {
	if operand, ok := s.Mem(); ok {
		return operand.Base == r || operand.Index == r
	}
	rm, ok := s.RM()
	return ok && rm == r
}

// findComputeLoops marks the loops that neither call nor synchronise, and that step through
// an array or do floating-point arithmetic.
func (e *evaluator) findComputeLoops() {
	quiet := func(b int) bool { return !e.graph[b].calls && !e.graph[b].synchronises }
	for _, loop := range e.graph.loops(quiet) {
		computes := e.computes(loop)
		for _, b := range loop {
			e.graph[b].computes = computes
		}
	}
}

func (e *evaluator) computes(loop []int) bool {
	var counters, inAddresses x86.RegSet
	for _, b := range loop {
		for i := e.graph[b].first; i < e.graph[b].end; i++ {
			s := &e.steps[i]
			if s.Map == x86.Map0F && s.Opcode&0xf8 == 0x58 {
				return true
			}
			if operand, ok := s.Mem(); ok && !s.IsNop() && !s.Is(x86.OneByte, 0x8d) {
				inAddresses |= x86.Regs(operand.Base, operand.Index)
			}
			if e.counts(i) {
				counters |= s.defines
			}
		}
	}
	return counters&inAddresses != 0
}

// counts reports whether a step adds to the value that it gave a register the time before.
func (e *evaluator) counts(i int) bool {
	s := &e.steps[i]
	op, ok := s.Arithmetic()
	if adds := ok && (op == x86.Add || op == x86.Sub) || s.Is(x86.OneByte, 0xff); !adds || s.defines == 0 {
		return false
	}
	loc := location{reg: x86.Reg(bits.TrailingZeros16(uint16(s.defines)))}
	_, redefined := e.lastDefinition(loc, s.block, i)
	return !redefined && slices.Contains(e.reaching(loc, s.block), i)
}
