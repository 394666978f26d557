package tracee

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// Regs are a thread's general registers.
type Regs unix.PtraceRegs

// Args are a system call's arguments.
type Args = [6]uint64

// SyscallInstruction is the machine code of SYSCALL.
const SyscallInstruction = "\x0f\x05"

// noCall, as the call number, makes the kernel skip a call and never restart it.
const noCall = ^uint64(0)

// PC is the address of the next instruction.
func (r *Regs) PC() mem.Addr { return mem.Addr(r.Rip) }

// SetPC moves the thread to another instruction.
func (r *Regs) SetPC(at mem.Addr) { r.Rip = uint64(at) }

// SP is the stack pointer.
func (r *Regs) SP() mem.Addr { return mem.Addr(r.Rsp) }

// Number is the call that the thread is in.
func (r *Regs) Number() uint64 { return r.Orig_rax }

// Args returns the arguments of the call that the thread is in.
func (r *Regs) Args() Args { return Args{r.Rdi, r.Rsi, r.Rdx, r.R10, r.R8, r.R9} }

// Result is what the last call returned.
func (r *Regs) Result() int64 { return int64(r.Rax) }

// Replace swaps the call that the thread is about to make for another.
func (r *Regs) Replace(number uint64, args Args) {
	r.Orig_rax = number
	r.Rdi, r.Rsi, r.Rdx, r.R10, r.R8, r.R9 = args[0], args[1], args[2], args[3], args[4], args[5]
}

// Return ends the current call with a result, without running it if it has not run.
func (r *Regs) Return(result int64) { r.Orig_rax, r.Rax = noCall, uint64(result) }

// Returned reports whether Return has been called since the call began.
func (r *Regs) Returned() bool { return r.Orig_rax == noCall }

// Aim makes the thread issue a call from the SYSCALL instruction at the given address.
func (r *Regs) Aim(at mem.Addr, number uint64, args Args) {
	r.Replace(noCall, args)
	r.Rip, r.Rax = uint64(at), number
}

// Rewind makes the thread issue its current call afresh, under the given number.
func (r *Regs) Rewind(number uint64) {
	r.Aim(r.PC()-mem.Addr(len(SyscallInstruction)), number, r.Args())
}

// General returns the register that instructions encode as n, from 0 to 15.
func (r *Regs) General(n uint8) *uint64 {
	return [...]*uint64{&r.Rax, &r.Rcx, &r.Rdx, &r.Rbx, &r.Rsp, &r.Rbp, &r.Rsi, &r.Rdi,
		&r.R8, &r.R9, &r.R10, &r.R11, &r.R12, &r.R13, &r.R14, &r.R15}[n&15]
}

// NativeCall reports whether the call that a thread has stopped at came through the 64-bit
// interface, rather than INT 0x80 or SYSENTER, whose numbers mean other calls.
func (t TID) NativeCall() (bool, error) {
	var info struct{ op, arch uint32 }
	err := t.transfer(unix.PTRACE_GET_SYSCALL_INFO, unsafe.Sizeof(info), unsafe.Pointer(&info))
	return info.arch == unix.AUDIT_ARCH_X86_64, err
}

// CPUID runs that instruction in the monitor and returns EAX, EBX, ECX and EDX.
func CPUID(leaf, subleaf uint32) (a, b, c, d uint32)
