package tracee

import "golang.org/x/sys/unix"

// Regs are a thread's general registers as ptrace gives them, whatever its ABI.
type Regs unix.PtraceRegs

// Args are a system call's arguments.
type Args = [6]uint64

// CPUID runs that instruction in the monitor and returns EAX, EBX, ECX and EDX.
func CPUID(leaf, subleaf uint32) (a, b, c, d uint32)
