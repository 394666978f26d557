package sites

import (
	"cmp"
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

const (
	stepsPerByte = 400
	minSteps     = 1 << 24
)

// survey reads every function once. It finds the atomic and timestamp sites on the way.
func survey(f *image.File) *module {
	m := newModule(f)
	m.sites = make(map[image.Vaddr]Kind)
	for _, fn := range functionBounds(f) {
		m.functions = append(m.functions, &function{Function: fn})
		m.work += image.Budget(fn.Size()) * stepsPerByte
	}
	for _, s := range f.Symbols() {
		if fn := m.functionStartingAt(s.Addr); fn != nil && s.IsFunction {
			fn.names = append(fn.names, s.Name)
		}
	}
	for _, fn := range m.functions {
		m.surveyFunction(fn)
		m.traits |= fn.traits
		for _, callee := range fn.callees {
			callee.callers = append(callee.callers, fn)
		}
	}
	slices.SortStableFunc(m.references, func(a, b reference) int { return cmp.Compare(a.to, b.to) })
	return m
}

func (m *module) surveyFunction(fn *function) {
	if m.isLinkageTable(fn) {
		// Calls are resolved through the table, whose entries have nothing to do with each other.
		fn.traits = isStub | hasExit | hasUnknownCall
		return
	}
	const maxFoldGap = 8
	var previous x86.Inst
	var foldEnd image.Vaddr
	if m.usesStack() {
		fn.registerArguments = m.countRegisterArguments(fn)
	}
	for in := range m.file.Resolved(fn.Function) {
		if in.HasMem() {
			m.surveyOperand(fn, in)
		}
		if flow := in.Course(); flow != x86.Next {
			m.surveyFlow(fn, in, flow)
		} else {
			fn.traits |= idiom(&in.Inst, in.Addr < foldEnd)
			if in.Is(x86.OneByte, 0xc1) && in.Imm == 32 {
				foldEnd = in.End() + maxFoldGap
			}
			m.surveyValue(fn, in)
		}
		if testsLoad(&previous, &in.Inst) {
			load, _ := previous.Scalar()
			f := field{int64(previous.Disp), load.Size}
			if operand, _ := previous.Mem(); operand.Base == x86.RSP {
				f.offset = 0
			}
			fn.testedLoads = append(fn.testedLoads, f)
		}
		previous = in.Inst
	}
	// A function may run on into the next, as assembly does and as a guessed end may.
	if flow := previous.Flow(); flow.FallsThrough() && !flow.IsCall() && !previous.IsNop() {
		fn.traits |= hasExit
	}
	if fn.any(hasSyscall) && len(fn.names) == 0 {
		fn.names = m.wrapperNames(fn)
	}
	fn.callees, fn.parts = distinct(fn.callees), distinct(fn.parts)
	slices.Sort(fn.farFields)
	fn.farFields = slices.Compact(fn.farFields)
}

func (m *module) surveyOperand(fn *function, in *image.Instruction) {
	operand, _ := in.Mem()
	access, ok := orderable(&in.Inst)
	switch {
	case ok && in.IsAtomic() && isFence(&in.Inst):
		m.sites[in.Addr] = Atomic
	case ok && in.IsAtomic():
		m.sites[in.Addr] = Atomic
		fn.traits |= hasAtomic
	}
	if access.Writes && operand.Base != x86.RSP {
		fn.traits |= hasStore
		if storesImmediate(&in.Inst) && in.Imm != 0 {
			fn.setFields = append(fn.setFields, field{int64(in.Disp), access.Size})
		}
	}
	if in.Segment == x86.ThreadSegment && in.Disp >= m.threadBlockShared {
		fn.traits |= usesThreadBlock
	}
	if at, ok := m.links.global(in); ok {
		m.surveyGlobal(fn, in, at, access)
	} else if far := max(int64(in.Disp), -int64(in.Disp)); far >= m.farField && operand.Base != x86.RSP {
		fn.farFields = append(fn.farFields, int64(in.Disp))
	}
}

func (m *module) surveyGlobal(fn *function, in *image.Instruction, at image.Vaddr, access x86.Access) {
	if c := m.calleeIn(at); c.known() {
		fn.addCallee(c)
	}
	r := reference{to: at, from: fn, size: access.Size}
	switch target, throughGOT := m.links.targets[at]; {
	case throughGOT:
		r.to, r.size = target, 0
	case access.Reads && access.Writes:
		r.use = modifies
	case access.Writes && in.ImmAt.Size != 0:
		r.use = storesConstant
	case access.Writes:
		r.use = storesValue
	case access.Reads:
		r.use = loads
	}
	m.references = append(m.references, r)
}

func (fn *function) addCallee(c callee) {
	if c.fn != nil {
		fn.callees = append(fn.callees, c.fn)
	}
	if c.name != "" && !slices.Contains(fn.imports[max(0, len(fn.imports)-4):], c.name) {
		fn.imports = append(fn.imports, c.name)
	}
}

func (m *module) surveyFlow(fn *function, in *image.Instruction, flow x86.Flow) {
	target, direct := in.Target()
	isCall := flow.IsCall()
	switch {
	case flow == x86.Syscall:
		fn.traits |= hasSyscall
	case flow == x86.Halt:
	case flow == x86.Return, flow == x86.IndirectJump && !in.HasMem():
		fn.traits |= hasExit
	case direct && !isCall && fn.Contains(target):
		if target <= in.Addr {
			fn.traits |= hasLoop
		}
	default:
		c := m.calleeOf(in)
		fn.addCallee(c)
		fn.traits |= hasCall
		if c.fn == nil {
			fn.traits |= hasUnknownCall
		}
		if flow == x86.IndirectCall && !c.known() {
			fn.traits |= hasPointerCall
		}
		if !isCall {
			m.surveyJump(fn, c, target, flow)
		}
	}
}

// surveyJump notes a branch out of a function: a tail call, or a way into its cold part.
func (m *module) surveyJump(fn *function, c callee, target image.Vaddr, flow x86.Flow) {
	const maxParts = 4
	other := m.functionAt(target)
	// Linkers put cold parts first, so they have been surveyed.
	if flow == x86.IndirectJump || c.name != "" || other == nil || other.Start > fn.Start || other.any(isStub) {
		if c.name == "" || !neverReturns(c.name) {
			fn.traits |= hasExit
		}
		return
	}
	fn.traits |= other.traits & hasExit
	if (flow == x86.Conditional || target != other.Start) && len(fn.parts) < maxParts && !slices.Contains(fn.parts, other) {
		fn.parts = append(fn.parts, other)
	}
}

func (m *module) surveyValue(fn *function, in *image.Instruction) {
	if in.IsTimestamp() {
		m.sites[in.Addr] = Timestamp
	}
	// Unoptimised code adds a field's offset before it touches the field.
	if op, ok := in.Arithmetic(); ok && in.IsWordSized() && !in.Defines().Has(x86.RSP) {
		if op == x86.Add && in.Imm >= m.farField {
			fn.farFields = append(fn.farFields, in.Imm)
		} else if op == x86.Sub && in.Imm == -m.farField {
			fn.farFields = append(fn.farFields, m.farField)
		}
	}
	if !movesConstant(&in.Inst) {
		return
	}
	fn.traits |= m.syscalls[in.Imm]
	if m.file.Fixed() && uint64(in.Imm) >= uint64(m.file.Segments()[0].Vaddr) {
		m.references = append(m.references, reference{to: image.Vaddr(in.Imm), from: fn})
	}
}

// movesConstant reports whether in puts its immediate in a register, or where i386 passes arguments.
func movesConstant(in *x86.Inst) bool {
	if operand, _ := in.Mem(); in.Mode == x86.Bits32 && in.ImmAt.Size != 0 && (in.IsPush() || storesImmediate(in) && operand.Base == x86.RSP) {
		return true
	}
	return in.Map == x86.OneByte && in.Opcode&0xf8 == 0xb8 || in.Is(x86.OneByte, 0xc7) && !in.HasMem()
}

// idiom returns the traits that an instruction shows. An XOR soon after a shift by 32 folds an address into a hash.
func idiom(in *x86.Inst, afterHalving bool) traits {
	// The masks that glibc applies to the kind of a mutex, whose values are part of its ABI.
	const mutexKind, mutexKindAndElision = 0x7f, 0x17f
	op, arithmetic := in.Arithmetic()
	switch {
	case in.IsPause():
		return hasPause
	case isFence(in):
		return hasFence
	case arithmetic && op == x86.And && (in.Imm == mutexKind || in.Imm == mutexKindAndElision):
		return masksMutexKind
	case arithmetic && op == x86.Xor && afterHalving && in.HasModRM() && in.ModRM&7 != in.Ext():
		return foldsAddress
	}
	return 0
}

// isFence reports whether in is MFENCE, or the locked no-op on the stack that stands in for it.
func isFence(in *x86.Inst) bool {
	if !in.Lock {
		return in.IsFence()
	}
	operand, _ := in.Mem()
	op, ok := in.Arithmetic()
	return ok && op <= x86.Or && operand.Base == x86.RSP && in.ImmAt.Size != 0 && in.Imm == 0
}

// wrapperNames recognises, in a stripped static program, the C library's wrappers that the
// rules know by name. Each begins by choosing its system call.
func (m *module) wrapperNames(fn *function) []string {
	for in := range m.file.Resolved(fn.Function) {
		rm, isReg := in.RM()
		operand, _ := in.Mem()
		switch {
		case in.IsStore() && isReg && rm == x86.RAX && in.Reg() == x86.RDI && fn.Size() < 0x80 && !m.usesStack(),
			in.IsLoad() && in.Reg() == x86.RAX && operand.Base == x86.RSP && fn.Size() < 0x80 && m.usesStack() && m.makesCallAt(in.End()):
			return []string{"syscall"}
		case movesConstant(&in.Inst) && in.Imm == m.yield && fn.Size() < 0x40:
			return []string{"sched_yield"}
		case in.Course() != x86.Next:
			return nil
		}
	}
	return nil
}

func (m *module) makesCallAt(at image.Vaddr) bool {
	in, _ := m.file.InstructionAt(at)
	return isSyscall(&in.Inst)
}
