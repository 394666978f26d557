package guest

import (
	"golang.org/x/sys/unix"

	"tandem/internal/mem"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// Regs are a thread's general registers, read as its ABI has them.
type Regs struct {
	Raw tracee.Regs // as ptrace gives them
	abi *ABI

	ended   uint32  // the number of the call that Return has ended
	wrapped wrapped // what Unwrap has found
	mark    uint32
}

// Regs returns a set of registers that are all zero.
func (a *ABI) Regs() Regs { return Regs{abi: a} }

// noCall, as the call number, makes the kernel skip a call and never restart it.
const noCall = ^uint64(0)

// PC is the address of the next instruction.
func (r *Regs) PC() mem.Addr { return mem.Addr(r.Raw.Rip) }

// Mode is that of the code that the thread runs.
func (r *Regs) Mode() x86.Mode {
	if r.Raw.Cs == x86.Segment32 {
		return x86.Bits32
	}
	return x86.Bits64
}

// SetPC moves the thread to another instruction of the program's.
func (r *Regs) SetPC(at mem.Addr) {
	if r.Raw.Rip = uint64(at); r.abi == I386 {
		r.Raw.Cs = x86.Segment32
	}
}

// EnterAgent moves it to one of the agent's, which is 64-bit code in any program.
func (r *Regs) EnterAgent(at mem.Addr) { r.Raw.Rip, r.Raw.Cs = uint64(at), x86.Segment64 }

// Loaded must follow each time that Raw is read from the kernel.
func (r *Regs) Loaded() {
	r.ended, r.wrapped, r.mark = uint32(r.Raw.Orig_rax), wrapped{}, uint32(r.Raw.Orig_rax>>32)
	if r.abi != I386 {
		return
	}
	if r.mark = uint32(r.Raw.R8); r.Mode() == x86.Bits64 {
		return
	}
	// What the agent has left beyond the program's reach is no part of its state. RAX may hold the kernel's error.
	for n := x86.RCX; n < x86.NoReg; n++ {
		if *r.General(n) = r.abi.cut(*r.General(n)); n >= x86.R8 {
			*r.General(n) = 0
		}
	}
}

// Mark is what the agent has added to a call, where the kernel does not look: in the upper half of RAX, or for i386 in R8.
func (r *Regs) Mark() uint32 { return r.mark }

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
func (r *Regs) SetAgentBase(block mem.Addr) { r.abi.setAgentBase(&r.Raw, uint64(block)) }

// Address returns the one that an instruction's operand names.
func (r *Regs) Address(in *x86.Inst) mem.Addr {
	operand, _ := in.Mem()
	at := uint64(operand.Disp)
	if operand.RIPRelative {
		at += uint64(r.PC()) + uint64(in.Len)
	}
	if operand.Base != x86.NoReg {
		at += *r.General(operand.Base)
	}
	if operand.Index != x86.NoReg {
		at += *r.General(operand.Index) * uint64(operand.Scale)
	}
	if in.Segment == x86.ThreadSegment {
		at += *r.ThreadPointer()
	}
	return mem.Addr(in.Mode.Cut(at))
}

// Asked returns the number and the registers of the thread's latest call, as a seccomp filter would see them.
func (r *Regs) Asked() (number uint32, registers tracee.Args) {
	if number = uint32(r.Raw.Orig_rax); r.Returned() {
		number = r.ended
	}
	for i, register := range r.abi.arguments {
		registers[i] = r.abi.cut(*r.General(register))
	}
	return number, registers
}

// Call returns that call.
func (r *Regs) Call() Call {
	if r.IsWrapped() {
		return r.wrapped.Call
	}
	return r.abi.Decode(r.Asked())
}

// Unwrap has Call return the inner one, if the thread has asked for a wrapper.
func (r *Regs) Unwrap(m mem.Memory) {
	if r.abi == I386 {
		number, registers := r.Asked()
		r.wrapped = unwrap(number, registers, m)
	}
}

// IsWrapped reports whether it has.
func (r *Regs) IsWrapped() bool { return r.wrapped.Dialect != Native }

// Rewrap turns the result of the inner call into the wrapper's.
func (r *Regs) Rewrap(m mem.Memory, result int64) int64 {
	switch {
	case !r.wrapped.storesResult || result < 0:
		return result
	case r.abi.StoreWord(m, r.wrapped.resultAt, uint64(result)):
		return 0
	}
	return -int64(unix.EFAULT)
}

// Result is what the last call, or function, returned.
func (r *Regs) Result() int64 { return int64(r.Raw.Rax) }

// SetResult sets what a function returns.
func (r *Regs) SetResult(result int64) { r.Raw.Rax = uint64(result) }

// Ask swaps the call that the thread is about to make for one with this number and these registers.
func (r *Regs) Ask(number uint32, registers tracee.Args) {
	r.Renumber(number)
	for i, register := range r.abi.arguments {
		*r.General(register) = registers[i]
	}
}

// Renumber is Ask with the same registers.
func (r *Regs) Renumber(number uint32) { r.Raw.Orig_rax, r.wrapped = uint64(number), wrapped{} }

// Replace is Ask for a call in the table's terms.
func (r *Regs) Replace(c Call) { r.Ask(r.abi.Encode(c)) }

// Return ends the current call with a result, without running it if it has not run.
func (r *Regs) Return(result int64) {
	if !r.Returned() {
		r.ended = uint32(r.Raw.Orig_rax)
	}
	r.Raw.Orig_rax, r.Raw.Rax = noCall, uint64(result)
}

// Returned reports whether Return has been called since the call began.
func (r *Regs) Returned() bool { return r.Raw.Orig_rax == noCall }

// Aim makes the thread issue a call from the instruction at the given address.
func (r *Regs) Aim(at mem.Addr, c Call) {
	r.Replace(c)
	r.issueFrom(at)
}

// Rewind makes the thread issue its latest call afresh.
func (r *Regs) Rewind() { r.issueFrom(r.PC() - r.abi.SyscallSize()) }

func (r *Regs) issueFrom(at mem.Addr) {
	number, _ := r.Asked()
	r.Return(int64(number))
	r.SetPC(at)
}
