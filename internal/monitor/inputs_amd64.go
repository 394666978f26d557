package monitor

import (
	"maps"
	"os"
	"slices"

	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/patch"
	"tandem/internal/sites"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

const breakpoint = 0xcc

// listInputs lists the instructions that get a breakpoint.
func (tuning *fileTuning) listInputs(f *image.File, found []sites.Site) {
	tuning.inputs = map[image.Vaddr]x86.Inst{}
	for _, site := range slices.Concat(found, tuning.seeds, tuning.results) {
		tuning.inputs[site.Addr], _ = x86.Decode(f.Bytes(site.Addr, x86.MaxLen)) // The scanner has decoded it.
	}
}

// trapInputs plants a breakpoint on each instruction that would read the processor's identity,
// randomness or counter. The kernel can trap only the last, and under some hypervisors not even that.
// Seeds, and the returns of implicit-input functions, get one too.
func (s *set) trapInputs(mod *module) error {
	if err := s.applyProfiles(mod); err != nil {
		return err
	}
	if len(mod.tuning.inputs) == 0 {
		return nil
	}
	var edits []patch.Edit
	for _, at := range slices.Sorted(maps.Keys(mod.tuning.inputs)) {
		edits = append(edits, patch.Edit{Addr: mem.Addr(at), New: []byte{breakpoint}})
	}
	return each(s.threads, func(t *thread) error {
		if mod.in(t) != mod {
			return nil
		}
		return t.withCode(func(code *os.File) error { return s.applyEdits(code, mod, edits, 0, mod.biasIn(t)) })
	})
}

// hotTimestamps is how many trapped reads of the counter a program makes before the agent
// takes them over. The loader alone makes a handful.
const hotTimestamps = 64

// supplyInput runs an instruction that reads the processor's state, with one result for all.
func (s *set) supplyInput() error {
	input := s.leader().input.Input()
	var value uint64
	switch input {
	case x86.NoInput:
		return s.supplyImplicit()
	case x86.RDTSC, x86.RDTSCP:
		value = tracee.Monotonic()
		s.space.timestamps++
		s.trace("rdtsc")
	case x86.RDRAND, x86.RDSEED:
		value = s.m.random.Uint64()
		s.trace("rdrand")
	}
	for _, t := range s.threads {
		t.storeInput(value)
		t.present(t.regs.PC().Add(uint64(t.input.Len)))
	}
	return nil
}

// storeInput writes the registers that t.input would. The processor's number reads as zero.
func (t *thread) storeInput(value uint64) {
	const carry, arithmeticFlags = 0x1, 0x8d5
	destination, _ := t.input.RM()
	register := t.regs.General(uint8(destination))
	switch t.input.Input() {
	case x86.RDTSCP:
		t.regs.Rcx = 0
		fallthrough
	case x86.RDTSC:
		t.regs.Rax, t.regs.Rdx = uint64(uint32(value)), value>>32
	case x86.RDPID:
		*register = 0
	case x86.RDRAND, x86.RDSEED:
		switch t.input.OperandSize() {
		case 2:
			value = *register&^0xffff | value&0xffff
		case 4:
			value = uint64(uint32(value))
		}
		*register = value
		t.regs.Eflags = t.regs.Eflags&^arithmeticFlags | carry
	}
}

type (
	cpuidQuery  struct{ leaf, subleaf uint32 }
	cpuidAnswer struct{ a, b, c, d uint32 }
)

// maxCPUID bounds the answers kept. Real processors have a few hundred.
const maxCPUID = 1 << 16

// answerCPUID gives each leaf its first answer for the whole run: some name the core that runs them.
func (t *thread) answerCPUID() {
	query := cpuidQuery{leaf: uint32(t.regs.Rax)}
	switch query.leaf {
	case 0x4, 0x7, 0xb, 0xd, 0xf, 0x10, 0x12, 0x14, 0x17, 0x18, 0x1b, 0x1d, 0x1e, 0x1f, 0x20, 0x23, 0x24, 0x29, 0x8000001d, 0x80000020, 0x80000026:
		// For other leaves ECX means nothing, and holds what each replica last left there.
		query.subleaf = uint32(t.regs.Rcx)
	}
	known := t.set.m.cpuid
	answer, ok := known[query]
	if !ok && len(known) < maxCPUID {
		answer.a, answer.b, answer.c, answer.d = tracee.CPUID(query.leaf, query.subleaf)
		const transactions = 1<<4 | 1<<11 // HLE and RTM, whose aborts cannot be replayed
		if query == (cpuidQuery{leaf: 7}) {
			answer.b &^= transactions
		}
		known[query] = answer
	}
	t.regs.Rax, t.regs.Rbx, t.regs.Rcx, t.regs.Rdx = uint64(answer.a), uint64(answer.b), uint64(answer.c), uint64(answer.d)
	t.present(t.regs.PC().Add(uint64(t.input.Len)))
}

// vsyscallPage is where the kernel emulates three calls for very old programs.
const vsyscallPage = 0xffffffffff600000

// leaveVsyscall turns a stop in the emulated page, where the kernel lets a tracer do nothing
// but skip the call, into an ordinary call at the place that it returns to.
func (t *thread) leaveVsyscall() error {
	made := t.asMade()
	t.answer(0)
	if err := t.tid.SetRegs(&t.regs); err != nil {
		return err
	}
	if err := t.tid.Interrupt(); err != nil {
		return err
	}
	if err := t.runTo(tracee.Interrupted, tracee.Run); err != nil {
		return err
	}
	err := t.tid.Regs(&t.regs)
	t.regs.Replace(uint64(made.nr), made.args)
	return err
}
