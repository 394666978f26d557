package sites

import (
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// A convention is what the rules must know of an ABI, and of glibc's layouts under it.
type convention struct {
	word uint8
	// arguments are the registers that carry the first few. i386 uses its own only for a function that no other file calls.
	arguments []x86.Reg
	scratch   x86.RegSet
	// firstOfSyscall is the register of a system call's first argument.
	firstOfSyscall    x86.Reg
	syscalls          map[int64]traits
	yield             int64
	sigreturns        []int64
	threadBlockShared int32 // compilers use this much of the thread control block; only glibc itself goes further
	// farField is how far into an object a field is rare enough for the displacement to suggest its type.
	// farInGlibc is the same for an int of glibc's, whose structures are full of those.
	farField, farInGlibc int64
	mutexKind            int64
	arenaSize            image.Vaddr
	maxWrapper           uint64 // the size of a function that only makes a system call
}

var resultRegs = x86.Regs(x86.RAX, x86.RDX)

var conventions = [...]*convention{
	x86.Bits64: {
		word: 8, arguments: []x86.Reg{x86.RDI, x86.RSI, x86.RDX, x86.RCX},
		scratch:        resultRegs | x86.Regs(x86.RCX, x86.RSI, x86.RDI, x86.R8, x86.R9, x86.R10, x86.R11),
		firstOfSyscall: x86.RDI, yield: 24, sigreturns: []int64{15},
		syscalls:          map[int64]traits{202: namesFutex, 218: namesTidAddress, 318: namesGetrandom, 35: namesSleep, 230: namesSleep},
		threadBlockShared: 0x100, farField: 0x80, farInGlibc: 0x200, mutexKind: 0x10, arenaSize: 0x880, maxWrapper: 0x180,
	},
	x86.Bits32: {
		word: 4, arguments: []x86.Reg{x86.RAX, x86.RDX, x86.RCX},
		scratch:        resultRegs | x86.Regs(x86.RCX),
		firstOfSyscall: x86.RBX, yield: 158, sigreturns: []int64{119, 173},
		syscalls: map[int64]traits{240: namesFutex, 422: namesFutex, 258: namesTidAddress, 355: namesGetrandom,
			162: namesSleep, 267: namesSleep, 407: namesSleep},
		threadBlockShared: 0x60, farField: 0x40, farInGlibc: 0x68, mutexKind: 0x0c, arenaSize: 0x450, maxWrapper: 0x280,
	},
}

func newModule(f *image.File) *module {
	return &module{convention: conventions[f.Mode()], file: f, links: readLinkage(f), roots: newRootTable(), work: minSteps}
}

func (c *convention) usesStack() bool { return c == conventions[x86.Bits32] }

// threadSelf is where glibc's thread control block repeats its own address.
func (c *convention) threadSelf() int64 { return 2 * int64(c.word) }

// inRegisters returns those in which a function, which may be unknown, takes its first arguments. The stack has the rest.
func (c *convention) inRegisters(fn *function) []x86.Reg {
	switch {
	case !c.usesStack():
		return c.arguments
	case fn == nil:
		return nil
	}
	return c.arguments[:fn.registerArguments]
}

// countRegisterArguments looks for a register that a function of i386's reads before it writes it.
func (m *module) countRegisterArguments(fn *function) (count int) {
	const reach = 64
	var written x86.RegSet
	left := reach
	for in := range m.file.Resolved(fn.Function) {
		s := step{Instruction: *in, flow: in.Course()}
		for n, r := range m.arguments {
			// Any register may be pushed only to align the stack.
			if !written.Has(r) && !s.IsPush() && mayRead(&s, r) {
				count = max(count, n+1)
			}
		}
		if written, left = written|in.Changes(), left-1; left == 0 || s.flow.IsCall() || !s.flow.FallsThrough() {
			break
		}
	}
	return count
}

// argumentAt says which argument a location holds on entry to the function.
func (l *listing) argumentAt(loc location) (int, bool) {
	registers, word := l.m.inRegisters(l.fn), int64(l.m.word)
	if loc.reg != x86.NoReg {
		n := slices.Index(registers, loc.reg)
		return n, n >= 0
	}
	n := len(registers) + int(loc.slot/word) - 1
	return n, loc.slot >= word && loc.slot%word == 0 && n < maxArguments
}

// argument returns what the call or the jump at step i may pass.
func (e *evaluator) argument(to *function, n, i int) pointers {
	s, registers := &e.steps[i], e.m.inRegisters(to)
	if n < len(registers) {
		return e.register(registers[n], i)
	}
	top := s.depth
	if !s.flow.IsCall() {
		top = int64(e.m.word) // The frame is gone, and the return address stays.
	}
	return e.value(location{x86.NoReg, top + int64(n-len(registers))*int64(e.m.word)}, i)
}
