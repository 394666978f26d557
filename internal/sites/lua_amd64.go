package sites

import (
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// Lua makes two seeds, each from time(NULL) and addresses: one for the hashes of strings, from
// version 5.2 on, and one for math.random, in 5.4. Embedders build it with every compiler and
// option, so these rules follow values, and not instructions.

// luaMessage is part of an error that every version has.
const luaMessage = "%s a %s value"

// luaSuspects finds each first argument of zero for what may be time.
func luaSuspects(f *image.File) []image.Vaddr {
	const xorEDI, movEDI, throughEAX, maxSetup = "\x31\xff", "\xbf\x00\x00\x00\x00", "\x31\xc0\x89\xc7", 256
	isClock := clockTest(f)
	return slices.DeleteFunc(codeWith(f, xorEDI, movEDI, throughEAX), func(at image.Vaddr) bool {
		for in := range f.Instructions(image.Function{Start: at, End: at + maxSetup}) {
			if in.Flow() != x86.Next {
				return !isClock(in)
			}
		}
		return true
	})
}

// clockTest returns a test for the calls that may be of time. A static program has no name for that,
// and reaches it by a linkage table, or has it as a small function.
func clockTest(f *image.File) func(*image.Instruction) bool {
	const maxClock = 128
	imports, isImported := f.Imports(), false
	for _, name := range imports {
		isImported = isImported || name == "time"
	}
	return func(in *image.Instruction) bool {
		if !in.Flow().IsCall() {
			return false
		}
		if slot, linked := slotCalled(f, in); linked || isImported {
			return linked && (imports[slot] == "time" || !isImported && imports[slot] == "")
		}
		at, _ := in.Target()
		fn, ok := f.FunctionAt(at)
		return ok && fn.Size() <= maxClock
	}
}

func luaSeeds(s *suspect) (found []image.Vaddr) {
	e := s.evaluate()
	for clock := range e.calls {
		if name := e.steps[clock].callee.name; name != "" && name != "time" || !e.passes(x86.RDI, clock, 0) {
			continue
		}
		if seed, ok := e.hashOfClock(clock); ok && e.namesNewState() {
			found = append(found, e.steps[seed].Addr)
		} else if e.m.seedsXoshiro(s.code) {
			for _, use := range e.usesAsNumber(argument(0), clock) {
				found = append(found, e.steps[use].Addr)
			}
		}
	}
	return found
}

// namesNewState reports whether the function takes the address of lua_newstate, which only the
// seed of string hashes needs.
func (e *evaluator) namesNewState() bool {
	for i := range e.steps {
		at, ok := e.steps[i].Reference()
		switch s := &e.steps[i]; {
		case ok && !s.IsLEA() && s.flow == x86.Next:
			at = e.m.links.targets[at]
		case !ok && e.m.file.Fixed():
			at = vaddr(s.Imm)
		case !s.IsLEA():
			continue
		}
		if allocatesLuaThread(e.m.listingFrom(at)) {
			return true
		}
	}
	return false
}

// allocatesLuaThread reports whether a function starts by asking an allocator, through a pointer, for
// a new block of Lua's type for threads.
func allocatesLuaThread(code []image.Instruction) bool {
	const threadType = 8
	var zero x86.RegSet
	var isThread bool
	for _, in := range code {
		if in.Flow() != x86.Next {
			return in.Flow() == x86.IndirectCall && zero.Has(x86.RSI) && isThread
		}
		defines := in.Defines()
		if zeroes(&in.Inst) || movesConstant(&in.Inst) && in.Imm == 0 || in.IsStore() && zero.Has(in.Reg()) {
			zero |= defines
		} else {
			zero &^= defines
		}
		if defines.Has(x86.RDX) {
			isThread = movesConstant(&in.Inst) && in.Imm == threadType
		}
	}
	return false
}

// hashOfClock follows the result of a call to where a hash that starts from it is complete: at the
// call that computes it, or else at the store of its 32 bits in an object.
func (e *evaluator) hashOfClock(clock int) (int, bool) {
	const maxSteps = 400 // An inlined hash may be unrolled.
	derived, slots := x86.Regs(x86.RAX), make(map[int64]bool)
	for i := clock + 1; i < min(len(e.steps), clock+maxSteps); i++ {
		s := &e.steps[i]
		slot, local := e.slot(i)
		access, _ := s.Scalar()
		reads := local && access.Reads && slots[slot]
		for r := range x86.NoReg {
			reads = reads || derived.Has(r) && mayRead(s, r)
		}
		switch {
		case s.flow.IsCall():
			buffer, _ := e.only(x86.RDI, i)
			return i, buffer.root == stack && (derived.Has(x86.RDX) || derived.Has(x86.RSI))
		case access.Writes && local:
			slots[slot] = reads
		case reads && s.IsStore() && access.Size == 4:
			return i, true
		case reads:
			derived |= s.defines
		default:
			derived &^= s.defines
		}
	}
	return 0, false
}

// seedsXoshiro reports whether code and its small callees have the shift and the rotation of
// xoshiro256, and the constant by which Lua keeps that generator's state from being zero.
func (m *module) seedsXoshiro(code []image.Instruction) bool {
	const shift, rotation, filler, maxDepth, maxCallee = 17, 45, 0xff, 3, 400
	seen := make(map[int64]bool)
	var read func(code []image.Instruction, depth int)
	read = func(code []image.Instruction, depth int) {
		for _, in := range code {
			if in.Flow() == x86.Next {
				seen[in.Imm] = true
			} else if depth < maxDepth {
				if callee := m.calledBy(&in); len(callee) <= maxCallee {
					read(callee, depth+1)
				}
			}
		}
	}
	read(code, 0)
	return seen[shift] && (seen[rotation] || seen[64-rotation]) && (seen[filler] || seen[filler<<shift])
}

// usesAsNumber finds the steps, after step from, that take an object's address out of its register
// to compute with it, store it, or pass it to a function that has the object as its first argument too.
// It finds none if another number cannot be put in its place each time.
func (e *evaluator) usesAsNumber(object pointer, from int) (uses []int) {
	later := e.graph.reach(e.steps[from].block, -1)
	isLater := func(i int) bool {
		return i != onEntry && later[e.steps[i].block] && (i > from || e.steps[i].block != e.steps[from].block)
	}
	isObject := func(values pointers) bool { return slices.Equal(values, pointers{object}) }
	for i := range e.steps {
		if !isLater(i) {
			continue
		}
		s := &e.steps[i]
		for _, r := range e.numbersRead(i, object) {
			copied := false
			for _, def := range e.definitions(r, i) {
				if d := &e.steps[max(def, 0)]; isLater(def) && (d.IsLoad() || d.IsStore()) && isObject(e.result(def)) {
					uses, copied = append(uses, def), true
				}
			}
			if source, ok := s.Source(); !copied && ok && source == r && isObject(e.register(r, i)) {
				uses = append(uses, i)
			}
		}
	}
	if slices.ContainsFunc(uses, e.servesAsAddress) {
		return nil
	}
	return uses
}

// numbersRead returns the registers that a step would take for numbers, if they held the object's address.
func (e *evaluator) numbersRead(i int, object pointer) []x86.Reg {
	s := &e.steps[i]
	op, arithmetic := s.Arithmetic()
	_, local := e.slot(i)
	switch rm, isReg := s.RM(); {
	case s.flow != x86.Next && s.flow != x86.Conditional && slices.Contains(e.register(x86.RDI, i), object):
		return conventions[x86.Bits64].arguments[1:]
	case s.OperandSize() != 8:
	case arithmetic && op == x86.Xor && isReg && s.ImmAt.Size == 0:
		return []x86.Reg{rm, s.Reg()}
	case s.IsStore() && !isReg && !local:
		return []x86.Reg{s.Reg()}
	}
	return nil
}

// definitions returns the steps whose value r may hold just before step i.
func (e *evaluator) definitions(r x86.Reg, i int) []int {
	if def, ok := e.lastDefinition(location{reg: r}, e.steps[i].block, i); ok {
		return []int{def}
	}
	return e.reaching(location{reg: r}, e.steps[i].block)
}

// servesAsAddress reports whether the value that a step defines is dereferenced, or is a first argument.
func (e *evaluator) servesAsAddress(def int) bool {
	marked, mark := newEvaluator(e.listing), e.m.roots.fresh()
	marked.results[def] = pointers{mark}
	for i := range e.steps {
		if _, accesses := e.steps[i].Scalar(); accesses && marked.address(i).from(mark.root) {
			return true
		}
	}
	for i := range e.calls {
		if marked.register(x86.RDI, i).from(mark.root) {
			return true
		}
	}
	return !e.m.work.Spend(len(e.steps))
}
