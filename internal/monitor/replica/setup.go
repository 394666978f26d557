package replica

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// Launched notes that the threads are the run's first, and that seccomp traps none of their calls.
func (s *Set) Launched() {
	for _, t := range s.threads {
		t.marks |= unfiltered
	}
}

// Execed takes the registers of a new program, which has none of the agent's code.
func (t Stopped) Execed() error {
	t.marks, t.regs = t.marks|gateless, t.ABI().Regs()
	err := t.Load()
	t.regs.Return(0)
	return err
}

// MapGate maps the agent's code and the scratch page. Until then, the program's first instruction is
// replaced by a call for the monitor to use.
func (t Stopped) MapGate() error {
	first, syscall, code := t.PC(), []byte(t.ABI().Syscall), t.Agent().Image(t.set.process.run.UnderFilter)
	original := make([]byte, len(syscall))
	t.Read(first, original)
	if err := t.Force(first, syscall); err != nil {
		return err
	}
	if err := t.Do(MapFresh(mem.Span(t.Gate().Start, mem.PageUp(uint64(len(code)))), ReadExec, 0)); err != nil {
		return err
	}
	err := t.WithCode(func(memory tracee.Code) error {
		_, err := memory.WriteAt(original, int64(first))
		if err == nil {
			_, err = memory.WriteAt(code, int64(t.Gate().Start))
		}
		return err
	})
	if err != nil {
		return err
	}
	t.marks &^= gateless
	return t.Do(MapFresh(t.Scratch(), ReadWrite, 0))
}

// Filter gives the thread, and all its descendants, the seccomp program that traps their calls.
func (t Stopped) Filter(program []byte) error {
	at, err := t.Stash(t.ABI().Filter(t.Scratch().Start, program))
	if err != nil {
		return err
	}
	// Without SPEC_ALLOW, some kernels slow every filtered process down for a sandbox's sake.
	err = t.Do(Call(sys.Seccomp, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW, at))
	t.marks &^= unfiltered
	return err
}

// Inherit gives a new thread its registers. They come from the program's in its parent, and not from
// those of the clone that the monitor made.
func (t *Thread) Inherit(parent Stopped, c guest.Clone) {
	t.regs = parent.regs
	t.Answer(0)
	if c.Stack != 0 {
		t.regs.SetSP(t.OwnStack(c))
	}
}

// KeepThreadPointer completes those with what the kernel has made of the clone's thread-local storage.
func (t Stopped) KeepThreadPointer() error {
	born, err := t.Peek()
	*t.regs.ThreadPointer() = *born.ThreadPointer()
	return err
}

// OwnStack returns the thread's counterpart of a child's stack pointer, by the address that the call named.
func (t *Thread) OwnStack(c guest.Clone) mem.Addr {
	return t.Own(c.Stack - mem.Addr(c.StackSize)).Add(c.StackSize)
}
