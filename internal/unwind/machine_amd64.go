package unwind

import (
	"golang.org/x/sys/unix"

	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/x86"
)

// Registers puts a thread's registers in the order that unwind tables use.
func Registers(r *unix.PtraceRegs) image.Registers {
	return image.Registers{r.Rax, r.Rdx, r.Rcx, r.Rbx, r.Rsi, r.Rdi, r.Rbp, r.Rsp,
		r.R8, r.R9, r.R10, r.R11, r.R12, r.R13, r.R14, r.R15, r.Rip}
}

// followsCall reads the file, since the code in memory may have been patched.
func (w *walker) followsCall(pc mem.Addr) bool {
	const shortest, longest = 2, 8
	f, last := w.Code(pc - 1)
	for length := uint8(shortest); f != nil && length <= longest; length++ {
		in, err := x86.Decode(f.Bytes(last+1-image.Vaddr(length), uint64(length)))
		if err == nil && in.Len == length && in.Flow().IsCall() {
			return true
		}
	}
	return false
}

// returnsFromSignal recognises by its code the stub that a handler returns to, as only glibc
// gives it an unwind table.
func (w *walker) returnsFromSignal(pc mem.Addr) bool {
	const stub = "\x48\xc7\xc0\x0f\x00\x00\x00\x0f\x05" // mov $SYS_rt_sigreturn,%rax; syscall
	f, at := w.Code(pc)
	return f != nil && string(f.Bytes(at, uint64(len(stub)))) == stub
}

// userContext is the start of what the kernel pushes for a signal handler.
type userContext struct {
	_                                           [5]uint64 // flags, link and stack
	R8, R9, R10, R11, R12, R13, R14, R15        uint64
	Rdi, Rsi, Rbp, Rbx, Rdx, Rax, Rcx, Rsp, Rip uint64
}

// leaveSignalFrame moves to the code that a signal interrupted, if a handler has just been left.
func (w *walker) leaveSignalFrame() bool {
	if !w.returnsFromSignal(w.call().PC) {
		return false
	}
	c, ok := mem.Load[userContext](w, mem.Addr(w.regs[image.StackPointer]))
	if ok {
		w.regs = image.Registers{c.Rax, c.Rdx, c.Rcx, c.Rbx, c.Rsi, c.Rdi, c.Rbp, c.Rsp,
			c.R8, c.R9, c.R10, c.R11, c.R12, c.R13, c.R14, c.R15, c.Rip}
	}
	return ok
}
