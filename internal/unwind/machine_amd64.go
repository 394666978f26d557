package unwind

import (
	"golang.org/x/sys/unix"

	"tandem/internal/image"
	"tandem/internal/mem"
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
		in, err := w.mode.Decode(f.Bytes(last+1-image.Vaddr(length), uint64(length)))
		if err == nil && in.Len == length && in.Flow().IsCall() {
			return true
		}
	}
	return false
}

// signalStubAt recognises by its code the stub that a handler returns to, as only glibc
// gives it an unwind table. It returns that code, or "".
func (w *walker) signalStubAt(pc mem.Addr) string {
	f, at := w.Code(pc)
	for _, stub := range [...]string{image.Sigreturn64, image.Sigreturn32, image.PlainSigreturn32} {
		if f != nil && string(f.Bytes(at, uint64(len(stub)))) == stub {
			return stub
		}
	}
	return ""
}

// userContext is the start of what the kernel pushes for a signal handler.
type userContext struct {
	_                                           [5]uint64 // flags, link and stack
	R8, R9, R10, R11, R12, R13, R14, R15        uint64
	Rdi, Rsi, Rbp, Rbx, Rdx, Rax, Rcx, Rsp, Rip uint64
}

// context32 is the start of i386's struct sigcontext.
type context32 struct {
	_                                      [4]uint32 // segments
	Edi, Esi, Ebp, Esp, Ebx, Edx, Ecx, Eax uint32
	_                                      [2]uint32
	Eip                                    uint32
}

// leaveSignalFrame moves to the code that a signal interrupted, if a handler has just been left.
func (w *walker) leaveSignalFrame() bool {
	// What comes before i386's registers: the signal, and with SA_SIGINFO two pointers, that structure and the start of a ucontext_t.
	const plainStart, start = 4, 4 + 8 + 128 + 20
	switch top := mem.Addr(w.regs[image.StackPointer]); w.signalStubAt(w.call().PC) {
	case image.Sigreturn64:
		return w.loadContext(top)
	case image.Sigreturn32:
		return w.loadContext32(top + start)
	case image.PlainSigreturn32:
		return w.loadContext32(top + plainStart)
	}
	return false
}

func (w *walker) loadContext(at mem.Addr) bool {
	c, ok := mem.Load[userContext](w, at)
	if ok {
		w.regs = image.Registers{c.Rax, c.Rdx, c.Rcx, c.Rbx, c.Rsi, c.Rdi, c.Rbp, c.Rsp,
			c.R8, c.R9, c.R10, c.R11, c.R12, c.R13, c.R14, c.R15, c.Rip}
	}
	return ok
}

func (w *walker) loadContext32(at mem.Addr) bool {
	c, ok := mem.Load[context32](w, at)
	if ok {
		w.regs = image.Registers{uint64(c.Eax), uint64(c.Edx), uint64(c.Ecx), uint64(c.Ebx), uint64(c.Esi), uint64(c.Edi), uint64(c.Ebp), uint64(c.Esp),
			image.ReturnAddress: uint64(c.Eip)}
	}
	return ok
}
