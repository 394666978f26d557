package sites

import (
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// orderEarlyExits covers rayon's searches and fallible loops. Each thread polls a flag between items, and
// the first to have the answer sets it, with no locked instruction near. The compiler gives the load away:
// it would have folded any other into the test. The flag is all that its pointer leads to.
func (m *module) orderEarlyExits() {
	if _, ok := constantAt(m.file, "RAYON_NUM_THREADS"); !ok {
		return
	}
	var near []*function
	for _, fn := range m.functions {
		if m.orderPolledFlags(fn) {
			near = append(append(append(near, fn), fn.callees...), fn.callers...)
		}
	}
	for _, fn := range distinct(near) {
		if !slices.Contains(fn.setFields, field{0, 1}) {
			continue
		}
		for a := range m.bodyOf(fn).all {
			if a.sets && a.size == 1 && a.displacement == 0 && !a.local && isWholeObject(a.at) {
				m.order(a)
			}
		}
	}
}

func isWholeObject(at pointers) bool {
	return slices.ContainsFunc(at, func(p pointer) bool { return p.root.isObject() && !p.indexed })
}

// orderPolledFlags orders the loads of a byte that is tested and then dropped, and reports whether there are any.
func (m *module) orderPolledFlags(fn *function) (found bool) {
	var e *evaluator
	code := decoded(m.file, fn.Function)
	for i := range code {
		test, ok := testOfByte(code[i:])
		if !ok {
			continue
		}
		if e == nil {
			e = newEvaluator(m.list(fn))
		}
		flag := code[i].Reg()
		load, ok := e.find(code[i].Addr)
		if ok && isWholeObject(e.address(load)) && e.isDropped(flag, load+test+1, func(s *step) bool { return readsAsByte(s, flag) }) {
			m.sites[code[i].Addr], found = Plain, true
		}
	}
	return found
}

// testOfByte returns how far ahead the byte that code starts by loading, through a bare pointer, is tested.
func testOfByte(code []image.Instruction) (int, bool) {
	const reach = 8
	load := &code[0]
	access, ok := orderable(&load.Inst)
	if operand, _ := load.Mem(); !ok || !load.IsLoad() || access.Size != 1 || load.Disp != 0 || operand.Base == x86.RSP {
		return 0, false
	}
	for i := 1; i < min(reach, len(code)) && code[i].Flow() == x86.Next; i++ {
		if r, ok := comparedRegister(&code[i].Inst); ok && r == load.Reg() {
			return i, code[i].ImmAt.Size == 0
		}
		if s := (step{Instruction: code[i]}); readsAsByte(&s, load.Reg()) || s.Defines().Has(load.Reg()) {
			break
		}
	}
	return 0, false
}

// readsAsByte is mayRead for a register that holds a byte, which no vector instruction takes.
func readsAsByte(s *step, r x86.Reg) bool {
	return (s.Map == x86.OneByte || s.IsLoad()) && mayRead(s, r)
}
