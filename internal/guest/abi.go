// Package guest describes the ABI of the programs that tandem runs: their registers, call numbers,
// word size and the layouts of the structures that they share with the kernel. The monitor asks an
// ABI for all of those, and assumes nothing from the machine that it was built for. The package
// makes no system calls.
package guest

import (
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
	// WordSize is that of a pointer and of a long, in bytes.
	WordSize uint64
	// UserLimit is the end of the addresses that a mapping can have.
	UserLimit mem.Addr
	// Syscall is the machine code of the instruction that makes a call.
	Syscall string
	// Vsyscall is the page where the kernel emulates three calls for very old programs, if it has one.
	Vsyscall mem.Range

	decode func(register uint32) sys.Number
	encode func(sys.Number) uint32

	arguments                [6]x86.Reg
	threadPointer, agentBase func(*tracee.Regs) *uint64
	// frameMask is the offset of the mask to restore from the stack pointer at a handler's entry.
	frameMask uint64
}

// AMD64 is the ABI of x86-64 programs.
var AMD64 = &ABI{
	Name:      "x86-64",
	Arch:      unix.AUDIT_ARCH_X86_64,
	WordSize:  8,
	UserLimit: 1 << 47,
	Syscall:   "\x0f\x05",
	Vsyscall:  mem.Span(0xffffffffff600000, mem.PageSize),

	decode: func(register uint32) sys.Number { return sys.Number(register) },
	encode: func(nr sys.Number) uint32 { return uint32(nr) },

	arguments:     [...]x86.Reg{x86.RDI, x86.RSI, x86.RDX, x86.R10, x86.R8, x86.R9},
	threadPointer: func(r *tracee.Regs) *uint64 { return &r.Fs_base },
	agentBase:     func(r *tracee.Regs) *uint64 { return &r.Gs_base },
	frameMask:     304,
}

// Host is the ABI of the monitor itself. It can make a call in a program's place only if they share it.
var Host = AMD64

// Call returns the call that a program asks for with a number.
func (a *ABI) Call(register uint32) sys.Number { return a.decode(register) }

// Register returns the number by which a program asks for a call.
func (a *ABI) Register(nr sys.Number) uint32 { return a.encode(nr) }

// SyscallSize is the length of the instruction that makes a call.
func (a *ABI) SyscallSize() mem.Addr { return mem.Addr(len(a.Syscall)) }

// FrameMask returns where a handler that starts with this stack pointer has the mask to restore.
func (a *ABI) FrameMask(sp mem.Addr) mem.Addr { return sp.Add(a.frameMask) }
