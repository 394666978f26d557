package guest

import (
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// Regs are a thread's general registers, read as its ABI has them.
type Regs struct {
	Raw tracee.Regs // as ptrace gives them
	abi *ABI
}

// Regs returns a set of registers that are all zero.
func (a *ABI) Regs() Regs { return Regs{abi: a} }

// noCall, as the call number, makes the kernel skip a call and never restart it.
const noCall = ^uint64(0)

// PC is the address of the next instruction.
func (r *Regs) PC() mem.Addr { return mem.Addr(r.Raw.Rip) }

// SetPC moves the thread to another instruction.
func (r *Regs) SetPC(at mem.Addr) { r.Raw.Rip = uint64(at) }

// SP is the stack pointer.
func (r *Regs) SP() mem.Addr { return mem.Addr(r.Raw.Rsp) }

// SetSP moves the stack.
func (r *Regs) SetSP(at mem.Addr) { r.Raw.Rsp = uint64(at) }

// General returns the register that instructions encode as n.
func (r *Regs) General(n x86.Reg) *uint64 {
	switch raw := &r.Raw; n & 15 {
	case x86.RAX:
		return &raw.Rax
	case x86.RCX:
		return &raw.Rcx
	case x86.RDX:
		return &raw.Rdx
	case x86.RBX:
		return &raw.Rbx
	case x86.RSP:
		return &raw.Rsp
	case x86.RBP:
		return &raw.Rbp
	case x86.RSI:
		return &raw.Rsi
	case x86.RDI:
		return &raw.Rdi
	case x86.R8:
		return &raw.R8
	case x86.R9:
		return &raw.R9
	case x86.R10:
		return &raw.R10
	case x86.R11:
		return &raw.R11
	case x86.R12:
		return &raw.R12
	case x86.R13:
		return &raw.R13
	case x86.R14:
		return &raw.R14
	default:
		return &raw.R15
	}
}

// Flags returns the flags register.
func (r *Regs) Flags() *uint64 { return &r.Raw.Eflags }

// ThreadPointer returns the base of the segment that holds thread-local storage.
func (r *Regs) ThreadPointer() *uint64 { return r.abi.threadPointer(&r.Raw) }

// SetAgentBase points the other segment, which the ABI leaves free, at the agent's block.
func (r *Regs) SetAgentBase(block mem.Addr) { *r.abi.agentBase(&r.Raw) = uint64(block) }

// RawNumber is what the thread put in the register that names a call.
func (r *Regs) RawNumber() uint64 { return r.Raw.Orig_rax }

// Number is the call that the thread is in.
func (r *Regs) Number() sys.Number { return r.abi.Call(uint32(r.Raw.Orig_rax)) }

// Args returns the arguments of that call.
func (r *Regs) Args() (args tracee.Args) {
	for i, register := range r.abi.arguments {
		args[i] = r.abi.cut(*r.General(register))
	}
	return args
}

// Result is what the last call, or function, returned.
func (r *Regs) Result() int64 { return int64(r.Raw.Rax) }

// SetResult sets what a function returns.
func (r *Regs) SetResult(result int64) { r.Raw.Rax = uint64(result) }

// Replace swaps the call that the thread is about to make for another.
func (r *Regs) Replace(nr sys.Number, args tracee.Args) {
	r.Raw.Orig_rax = uint64(r.abi.Register(nr))
	for i, register := range r.abi.arguments {
		*r.General(register) = args[i]
	}
}

// Return ends the current call with a result, without running it if it has not run.
func (r *Regs) Return(result int64) { r.Raw.Orig_rax, r.Raw.Rax = noCall, uint64(result) }

// Returned reports whether Return has been called since the call began.
func (r *Regs) Returned() bool { return r.Raw.Orig_rax == noCall }

// Aim makes the thread issue a call from the instruction at the given address.
func (r *Regs) Aim(at mem.Addr, nr sys.Number, args tracee.Args) {
	r.Replace(nr, args)
	r.Return(int64(r.abi.Register(nr)))
	r.SetPC(at)
}

// Rewind makes the thread issue its current call afresh, under the given number.
func (r *Regs) Rewind(nr sys.Number) { r.Aim(r.PC()-r.abi.SyscallSize(), nr, r.Args()) }
