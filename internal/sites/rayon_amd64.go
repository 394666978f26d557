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
// It orders those of a best position too.
func (m *module) orderPolledFlags(fn *function) (found bool) {
	var e *evaluator
	code := decoded(m.file, fn.Function)
	for i := range code {
		test, isFlag := testOfByte(code[i:])
		if !isFlag && !isBestPosition(code[i:]) {
			continue
		}
		if e == nil {
			e = newEvaluator(m.list(fn))
		}
		flag := code[i].Reg()
		switch load, ok := e.find(code[i].Addr); {
		case !ok || !isWholeObject(e.address(load)):
		case !isFlag:
			m.sites[code[i].Addr] = Plain
		case e.isDropped(flag, load+test+1, func(s *step) bool { return readsAsByte(s, flag) }):
			m.sites[code[i].Addr], found = Plain, true
		}
	}
	return found
}

// testOfByte returns how far ahead the byte that code starts by loading, through a bare pointer, is tested.
func testOfByte(code []image.Instruction) (int, bool) {
	const reach = 8
	load := &code[0]
	if !loadsThroughBarePointer(load, 1) {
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

func loadsThroughBarePointer(in *image.Instruction, size int) bool {
	if !in.IsLoad() || in.Disp != 0 {
		return false
	}
	access, ok := orderable(&in.Inst)
	operand, _ := in.Mem()
	return ok && int(access.Size) == size && operand.Base != x86.RSP
}

// isBestPosition reports whether code starts by loading the word in which find_first and find_last keep the best
// match so far. They share their code, so that is compared both ways, and one of the two answers is chosen.
func isBestPosition(code []image.Instruction) bool {
	const reach, setBelow, setAbove = 20, 0x92, 0x97
	if !loadsThroughBarePointer(&code[0], 8) {
		return false
	}
	position, live, compared, answers := code[0].Reg(), true, false, 0
	for i := 1; i < min(reach, len(code)) && code[i].Flow() == x86.Next && answers < 2; i++ {
		switch s := (step{Instruction: code[i]}); {
		case compares(&s.Inst):
			compared = live && s.HasModRM() && mayRead(&s, position)
		case compared && s.Map == x86.Map0F && (s.Opcode == setBelow || s.Opcode == setAbove):
			answers++
		case s.Defines().Has(position):
			live = false
		}
	}
	return answers == 2
}

// readsAsByte is mayRead for a register that holds a byte, which no vector instruction takes.
func readsAsByte(s *step, r x86.Reg) bool {
	return (s.Map == x86.OneByte || s.IsLoad()) && mayRead(s, r)
}
