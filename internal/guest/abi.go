// Package guest describes the ABI of the programs that tandem runs: their registers, call numbers,
// word size and the layouts of the structures that they share with the kernel. The monitor asks an
// ABI for all of those, and assumes nothing from the machine that it was built for. The package
// makes no system calls.
package guest

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// ABI is one way for programs to talk to the kernel.
type ABI struct {
	Name string
	// Arch is how seccomp and ptrace name the interface.
	Arch tracee.Arch
	Mode x86.Mode
	// WordSize is that of a pointer and of a long, in bytes.
	WordSize uint64
	// UserLimit is the end of the addresses that a mapping can have.
	UserLimit mem.Addr
	// Syscall is the machine code of the instruction that makes a call.
	Syscall string
	// ForeignCall describes one that does not come through this interface.
	ForeignCall string
	// Vsyscall is the page where the kernel emulates three calls for very old programs, if it has one.
	Vsyscall mem.Range
	Dialects []Dialect

	decode func(number uint32) Form
	encode func(sys.Number, Dialect) (Form, bool)

	arguments     [6]x86.Reg
	threadPointer func(*tracee.Regs) *uint64
	setAgentBase  func(*tracee.Regs, uint64)
	// The offsets of the two halves of the mask to restore, from the stack pointer at a handler's entry: with SA_SIGINFO, and without.
	frameMask, plainMask [2]uint64
}

// AMD64 is the ABI of x86-64 programs.
var AMD64 = &ABI{
	Name:      "x86-64",
	Arch:      unix.AUDIT_ARCH_X86_64,
	WordSize:  8,
	UserLimit: 1 << 47,
	Syscall:   "\x0f\x05",
	Vsyscall:  mem.Span(0xffffffffff600000, mem.PageSize),
	Dialects:  []Dialect{Native},

	ForeignCall: "a 32-bit system call",

	decode: func(number uint32) Form { return Form{Nr: sys.Number(number), Number: number} },
	encode: func(nr sys.Number, _ Dialect) (Form, bool) { return Form{Nr: nr, Number: uint32(nr)}, true },

	arguments:     [...]x86.Reg{x86.RDI, x86.RSI, x86.RDX, x86.R10, x86.R8, x86.R9},
	threadPointer: func(r *tracee.Regs) *uint64 { return &r.Fs_base },
	setAgentBase:  func(r *tracee.Regs, base uint64) { r.Gs_base = base },
	frameMask:     [...]uint64{304, 308},
	plainMask:     [...]uint64{304, 308},
}

// ABIs has them by their mode.
var ABIs = [...]*ABI{x86.Bits64: AMD64, x86.Bits32: I386}

// Asked returns the call that a program asks for with a number.
func (a *ABI) Asked(number uint32) Form { return a.decode(number) }

// Form returns the way to ask for a call in a dialect, or else in another. If the ABI lacks the call, the kernel
// knows no such number either.
func (a *ABI) Form(nr sys.Number, wanted Dialect) Form {
	form, _ := a.encode(nr, wanted)
	return form
}

// Forms returns each way to ask for a call by its number alone.
func (a *ABI) Forms(nr sys.Number) (all []Form) {
	for _, d := range a.Dialects {
		if form, ok := a.encode(nr, d); ok && form.Dialect == d && form.lead == 0 {
			all = append(all, form)
		}
	}
	return all
}

// Numbers returns those of the Forms, and that of socketcall if the agent may find the call inside one.
func (a *ABI) Numbers(nr sys.Number) (all []uint32) {
	for _, form := range a.Forms(nr) {
		all = append(all, form.Number)
	}
	if a == I386 && slices.ContainsFunc(SocketCalls[1:], func(inner SocketCall) bool { return inner.Nr == nr }) {
		all = append(all, SocketcallNumber)
	}
	return all
}

// Register returns the number of the latest form of a call.
func (a *ABI) Register(nr sys.Number) uint32 { return a.Form(nr, Native).Number }

// Decode returns the call that a number and the registers of its arguments stand for. A wrapper stays one.
func (a *ABI) Decode(number uint32, registers tracee.Args) Call {
	form := a.decode(number)
	return Call{form.Nr, form.Dialect, form.Args(registers)}
}

// Encode is the opposite.
func (a *ABI) Encode(c Call) (number uint32, registers tracee.Args) {
	form := a.Form(c.Nr, c.Dialect)
	return form.Number, form.Registers(c.Args)
}

// SyscallSize is the length of the instruction that makes a call.
func (a *ABI) SyscallSize() mem.Addr { return mem.Addr(len(a.Syscall)) }

// FrameMask returns where a handler that starts with this stack pointer has each half of the mask to restore.
func (a *ABI) FrameMask(sp mem.Addr, flags tracee.ActionFlags) [2]mem.Addr {
	offsets := a.plainMask
	if flags&tracee.FlagSiginfo != 0 {
		offsets = a.frameMask
	}
	return [...]mem.Addr{sp.Add(offsets[0]), sp.Add(offsets[1])}
}
