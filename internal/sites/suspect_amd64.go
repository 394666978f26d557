package sites

import (
	"iter"
	"slices"
	"sync"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// A suspect is a function that a search has led to, in a file that has not been surveyed.
type suspect struct {
	file *image.File
	code []image.Instruction
	// module knows the file's linkage, but none of its functions. Its first use reads all symbols.
	module func() *module
}

// suspectsIn returns what yields the functions of a file that hold some sorted addresses.
func suspectsIn(f *image.File) func([]image.Vaddr) iter.Seq[*suspect] {
	unsurveyed := sync.OnceValue(func() *module {
		return newModule(f)
	})
	return func(addrs []image.Vaddr) iter.Seq[*suspect] {
		return func(yield func(*suspect) bool) {
			for code := range listed(f, addrs) {
				if !yield(&suspect{f, code, unsurveyed}) {
					return
				}
			}
		}
	}
}

// evaluate works out the function's data flow. The result is good until the next call, for any suspect.
func (s *suspect) evaluate() *evaluator {
	m, fn := s.module(), image.Function{Start: s.code[0].Addr, End: s.code[len(s.code)-1].End()}
	m.work += image.Budget(fn.Size()) * stepsPerByte
	return newEvaluator(m.list(&function{Function: fn}))
}

// calls yields the steps that call, or that end the function by a jump to another.
func (e *evaluator) calls(yield func(int) bool) {
	for i := range e.steps {
		s := &e.steps[i]
		_, local := e.branchTarget(s)
		if (s.flow.IsCall() || s.callee.known() || s.flow == x86.Jump && !local) && !yield(i) {
			return
		}
	}
}

// only returns what r holds just before step i, if that is the same on every path.
func (e *evaluator) only(r x86.Reg, i int) (pointer, bool) {
	if values := e.register(r, i); len(values) == 1 {
		return values[0], true
	}
	return pointer{}, false
}

// passes reports whether r holds a constant just before step i.
func (e *evaluator) passes(r x86.Reg, i int, constant int64) bool {
	if def, ok := e.lastDefinition(location{reg: r}, e.steps[i].block, i); ok {
		switch s := &e.steps[def]; {
		case zeroes(&s.Inst):
			return constant == 0
		case s.IsStore() && !s.HasMem():
			return e.passes(s.Reg(), def, constant)
		}
	}
	value, ok := e.only(r, i)
	return ok && value == pointer{root: number, offset: constant}
}

// zeroes reports whether in is the XOR of a register with itself.
func zeroes(in *x86.Inst) bool {
	op, arithmetic := in.Arithmetic()
	rm, isReg := in.RM()
	return arithmetic && op == x86.Xor && isReg && in.ImmAt.Size == 0 && rm == in.Reg()
}

// destination returns the code of this file that a call or jump leads to, through any linkage table,
// and the name by which it goes there.
func (m *module) destination(in *image.Instruction) (at image.Vaddr, name string) {
	if slot, linked := slotCalled(m.file, in); linked {
		return m.links.targets[slot], m.links.imports[slot]
	}
	if at, direct := in.Target(); direct {
		return at, ""
	}
	return 0, ""
}

// slotCalled returns the slot of the GOT that a call or jump goes through, at once or by a stub.
func slotCalled(f *image.File, in *image.Instruction) (image.Vaddr, bool) {
	if at, direct := in.Target(); direct {
		return f.StubSlot(at)
	}
	return in.Reference()
}

// calledBy decodes the function that a call or jump leads to, if this file has it.
func (m *module) calledBy(in *image.Instruction) []image.Instruction {
	at, _ := m.destination(in)
	return m.listingFrom(at)
}

// listingFrom decodes the function that starts at an address, if one does.
func (m *module) listingFrom(at image.Vaddr) []image.Instruction {
	if fn, ok := m.file.FunctionAt(at); !ok || fn.Start != at || !m.work.Spend(int(min(fn.Size(), maxListed))) {
		return nil
	}
	return listingAt(m.file, at)
}

// getsThreadID reports whether in loads the address of the thread's control block, or calls
// pthread_self or a wrapper of that.
func (m *module) getsThreadID(in *image.Instruction) bool {
	const maxWrappers = 3
	return m.getsThreadIDWithin(in, maxWrappers)
}

func (m *module) getsThreadIDWithin(in *image.Instruction, depth int) bool {
	const maxWrapper = 48
	if flow := in.Course(); flow == x86.Next {
		return in.IsLoad() && in.Segment == x86.ThreadSegment && int64(in.Disp) == m.threadSelf()
	}
	at, name := m.destination(in)
	if name == "pthread_self" {
		return true
	}
	if fn, ok := m.file.FunctionAt(at); !ok || fn.Size() > maxWrapper || depth == 0 {
		return false
	}
	return slices.ContainsFunc(m.listingFrom(at), func(in image.Instruction) bool { return m.getsThreadIDWithin(&in, depth-1) })
}
