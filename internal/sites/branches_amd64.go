package sites

import (
	"math"
	"slices"

	"tandem/internal/x86"
)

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
	return ok && r == load.Reg() || masksFutureState(test)
}

// masksFutureState reports whether in strips the waiter bit, as libstdc++ does from a future's state.
func masksFutureState(in *x86.Inst) bool {
	op, ok := in.Arithmetic()
	return ok && op == x86.And && in.Imm == math.MaxInt32 && !in.HasMem()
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
	return e.isDropped(r, i, func(s *step) bool { return mayRead(s, r) || e.m.passesOn(s, r, size) })
}

// isDropped is isDead with another test for the steps that use r.
func (e *evaluator) isDropped(r x86.Reg, i int, uses func(*step) bool) bool {
	const horizon = 48
	for todo, seen := []int{i}, 0; len(todo) > 0 && seen < horizon; todo, seen = todo[1:], seen+1 {
		if todo[0] >= len(e.steps) {
			continue
		}
		s := &e.steps[todo[0]]
		if uses(s) {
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

// passesOn guesses whether a value is a result or an argument. Compilers load flags into those
// registers all the time, so only a pointer's width, or the first two arguments, suggest it.
func (c *convention) passesOn(s *step, r x86.Reg, size uint8) bool {
	if s.flow.IsCall() || s.callee.known() {
		n := slices.Index(c.inRegisters(s.callee.fn), r)
		return n >= 0 && (size == 8 || n < 2)
	}
	return s.flow == x86.Return && r == x86.RAX && size == 8
}

func mayRead(s *step, r x86.Reg) bool {
	const multiply = 4
	switch {
	case s.flow != x86.Next:
		return namesInRM(s, r)
	case r == x86.RAX && (s.Is(x86.OneByte, 0xf7) && s.Ext() >= multiply || s.IsCompareExchange() || !s.HasModRM() && compares(&s.Inst)):
		return true
	}
	if !s.HasModRM() {
		// 64-bit code pushes RAX only to align the stack.
		return s.Map == x86.OneByte && s.Opcode&0xf8 == 0x50 && s.OpcodeReg() == r && (r != x86.RAX || s.Mode == x86.Bits32)
	}
	rm, isReg := s.RM()
	op, arithmetic := s.Arithmetic()
	switch {
	case s.IsNop(), arithmetic && op == x86.Xor && isReg && rm == s.Reg():
		return false
	case s.IsLoad(), s.IsLEA(), s.ImmAt.Size != 0, s.Mode == x86.Bits32 && s.hasOneOperand():
		return namesInRM(s, r)
	case s.IsStore() && isReg:
		return s.Reg() == r
	}
	return s.Reg() == r || namesInRM(s, r)
}

// hasOneOperand recognises those of i386's common instructions whose ModRM names no second register.
func (s *step) hasOneOperand() bool {
	const x87 = 0xd8
	return s.Map == x86.OneByte && (s.Opcode&0xf6 == 0xf6 || s.Opcode&0xf8 == x87 || s.Opcode&0xfc == 0xd0)
}

func namesInRM(s *step, r x86.Reg) bool {
	if operand, ok := s.Mem(); ok {
		return operand.Base == r || operand.Index == r
	}
	rm, ok := s.RM()
	return ok && rm == r
}
