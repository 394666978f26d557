package sites

import (
	"math/bits"
	"slices"

	"tandem/internal/x86"
)

// bodyOf analyses a function, once. Each call is charged for the walk that its caller makes.
func (m *module) bodyOf(fn *function) *body {
	if fn.body == nil {
		fn.body = newEvaluator(m.list(fn)).summarise()
	}
	if !m.work.Spend(len(fn.body.accesses) + len(fn.body.calls)) {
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
		case s.flow == x86.Syscall && e.isFutex(e.register(x86.RAX, i)):
			b.futexes = append(b.futexes, e.register(e.m.firstOfSyscall, i)...)
		case s.flow.IsCall() || s.callee.known():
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
		a.lone = testsLoad(&s.Inst, next) && (masksFutureState(next) || e.isDead(s.Reg(), a.size, i+2))
		// GCC prefers to load any int before it tests it for zero.
		a.apart = a.lone && (a.size != 4 || next.ImmAt.Size != 0)
	}
	_, a.local = e.slot(i)
	return a
}

func (e *evaluator) isFutex(numbers pointers) bool {
	return slices.ContainsFunc(numbers, func(p pointer) bool { return p.root == number && !p.indexed && e.m.syscalls[p.offset] == namesFutex })
}

func (e *evaluator) summariseCall(b *body, i int) {
	s := &e.steps[i]
	c := call{callee: s.callee, addr: s.Addr, block: s.block}
	if r, ok := s.RM(); ok {
		c.callee = e.calleeFrom(e.register(r, i))
	}
	// The rules look at few arguments of imports, and each costs a search.
	if _, takesWord := syncImports[c.name]; takesWord || c.fn != nil || c.name == "syscall" || e.m.traits.any(usesThreadBlock) {
		for n := range c.arguments {
			c.arguments[n] = e.argument(c.fn, n, i)
		}
	}
	if c.named("syscall") && e.isFutex(e.argument(c.fn, 0, i)) {
		b.futexes, b.callsFutex = append(b.futexes, c.arguments[1]...), true
	}
	// glibc for i386 makes a call of six arguments through a helper, and points EDI at the first.
	if e.m.usesStack() && c.fn != nil && c.fn.any(hasSyscall) && e.isFutex(e.register(x86.RAX, i)) {
		for _, p := range e.register(x86.RDI, i) {
			if p.root == stack {
				b.futexes = append(b.futexes, e.value(location{x86.NoReg, p.offset}, i)...)
			}
		}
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
			if s.Map == x86.Map0F && s.Opcode&0xf8 == 0x58 || computesInX87(&s.Inst) {
				return true
			}
			if operand, ok := s.Mem(); ok && !s.IsNop() && !s.IsLEA() {
				inAddresses |= x86.Regs(operand.Base, operand.Index)
			}
			if e.counts(i) {
				counters |= s.defines
			}
		}
	}
	return counters&inAddresses != 0
}

// computesInX87 recognises the additions, multiplications and their kin by which i386 does floating-point arithmetic.
func computesInX87(in *x86.Inst) bool {
	return in.Mode == x86.Bits32 && (in.Is(x86.OneByte, 0xd8) || in.Is(x86.OneByte, 0xdc) || in.Is(x86.OneByte, 0xde))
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
