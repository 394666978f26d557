package replica

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// thread lets Stopped have the methods of a Thread, in a field that no other package can set.
type thread = Thread

// Stopped is a thread in a ptrace stop. It stays one through the calls that are made in it, and until
// it is let go.
type Stopped struct{ *thread }

// ErrNotStopped is the fault of a room that has kept a Stopped after letting it go.
var ErrNotStopped = errors.New("internal error: a ptrace request for a thread that is not stopped")

func errUnchecked(t *Thread) error {
	return fmt.Errorf("internal error: replica %d was about to make a call that had not been checked", t.index)
}

// request makes a ptrace request. The kernel would take one for a running thread to mean a dead one.
func (t Stopped) request(do func(tracee.Stop) error) error {
	if t.event.Stop == nil {
		return ErrNotStopped
	}
	return do(t.event.Stop)
}

// query is request, for one with a result.
func query[T any](t Stopped, ask func(tracee.Stop) (T, error)) (none T, err error) {
	if t.event.Stop == nil {
		return none, ErrNotStopped
	}
	return ask(t.event.Stop)
}

// Thread returns the thread without the right to make requests.
func (t Stopped) Thread() *Thread { return t.thread }

// Cause is why the thread has stopped.
func (t Stopped) Cause() tracee.Cause { return t.event.Cause }

// Signal is the one that it has stopped for.
func (t Stopped) Signal() unix.Signal { return t.event.Signal }

// Siginfo returns the details of that signal.
func (t Stopped) Siginfo() (tracee.Siginfo, error) { return query(t, tracee.Stop.Siginfo) }

// Regs returns a copy of the program's registers.
func (t Stopped) Regs() guest.Regs { return t.regs }

// PC is the address of the program's next instruction.
func (t Stopped) PC() mem.Addr { return t.regs.PC() }

// Edit returns the program's registers, to be changed. The kernel gets them when the thread goes on.
func (t Stopped) Edit() *guest.Regs {
	t.marks |= dirty
	return &t.regs
}

// Present puts the thread at an original instruction, as a signal frame must show it. If patching has
// displaced that, the thread moves to the copy when it runs again.
func (t Stopped) Present(at mem.Addr) {
	t.Edit().SetPC(at)
	t.marks |= displaced
}

// Load takes the kernel's registers for the program's. A call that the thread had posted is forgotten.
func (t Stopped) Load() error {
	t.marks &^= posted | dirty | displaced
	return t.getRegs(&t.regs)
}

// Reload is Load for registers that the program has chosen, and that may so point at a displaced instruction.
func (t Stopped) Reload() error {
	err := t.Load()
	if t.marks |= displaced; t.ABI() == guest.I386 && t.block != 0 {
		t.Edit().SetAgentBase(t.block) // A frame holds the segment's selector, and loading that may clear its base.
	}
	return err
}

// LoadCall is Load at the entry of a call. One through another interface than the program's, whose
// numbers mean other calls, becomes sys.Foreign. The seccomp filter lets those of i386 stop only below 4 GiB.
func (t Stopped) LoadCall() error {
	t.sinceStop = 0
	if err := t.Load(); err != nil {
		return err
	}
	if original, ok := agent.DisguisedBy(t.regs.Mark()); ok && t.set.process.run.UnderFilter {
		t.Edit().Renumber(original)
	}
	own, err := t.usesOwnInterface()
	if !own {
		t.regs.Renumber(uint32(sys.Foreign))
	}
	t.regs.Unwrap(t)
	return err
}

func (t Stopped) usesOwnInterface() (bool, error) {
	switch abi, at := t.ABI(), t.regs.PC(); {
	case abi == guest.AMD64 && at>>32 != 0:
		return true, nil
	case abi == guest.I386 && t.regs.Mode() == abi.Mode:
		return true, nil // 32-bit code can reach no other.
	case abi == guest.I386 && !t.Gate().Contains(at):
		return false, nil // Only the agent may be 64-bit code.
	}
	arch, err := query(t, tracee.Stop.Arch)
	return arch == t.ABI().Arch, err
}

func (t Stopped) getRegs(into *guest.Regs) error {
	err := t.request(func(s tracee.Stop) error { return s.Regs(&into.Raw) })
	into.Loaded()
	return err
}

func (t Stopped) setRegs(from *guest.Regs) error {
	return t.request(func(s tracee.Stop) error { return s.SetRegs(&from.Raw) })
}

// Peek returns the kernel's registers, and leaves the program's alone.
func (t Stopped) Peek() (guest.Regs, error) {
	t.spare = t.regs
	err := t.getRegs(&t.spare)
	return t.spare, err
}

// Divert gives the kernel other registers than the program's, which come back when the thread proceeds.
func (t Stopped) Divert(regs guest.Regs) error {
	t.spare = regs
	t.marks |= dirty
	return t.setRegs(&t.spare)
}

// Resume ends a stop that is no arrival, with the registers that the kernel has. At a signal stop the
// thread takes sig, and zero drops the signal.
func (t Stopped) Resume(how tracee.Motion, sig unix.Signal) error {
	if t.inCall() && !t.is(dirty) {
		return errUnchecked(t.thread)
	}
	return t.resume(how, sig)
}

func (t Stopped) resume(how tracee.Motion, sig unix.Signal) error {
	err := t.request(func(s tracee.Stop) error { return s.Resume(how, sig) })
	t.event, t.marks = tracee.Event{}, t.marks&^entered
	return err
}

// move lets the thread go on with the program's registers.
func (t Stopped) move(how tracee.Motion) error {
	s := t.set
	if t.IsLeader() && s.HasMailboxes() {
		t.mailbox().SetMask(s.mask)
	}
	if t.is(displaced) {
		if copied, ok := s.process.space.Relocated(t.regs.PC(), t.index); ok {
			t.Edit().SetPC(copied)
		}
	}
	if t.is(dirty) {
		if err := t.setRegs(&t.regs); err != nil {
			return err
		}
	}
	t.arrival.Reason = Running
	t.marks &^= dirty | displaced | permitted
	return t.resume(how, 0)
}

// Permit lets the thread make its call on its way back to the program, if that is the checked one and
// nothing has been done in the thread since it stopped. It reports whether it will.
func (t Stopped) Permit(c calls.Checked) bool {
	if c.Row() == nil || !t.standsAt(c.Call()) {
		return false
	}
	t.marks |= permitted
	return true
}

// PassUnchecked lets the thread make a call that concerns no other replica and nothing outside: a wait
// of the agent's or the loader's own, or a read of the clock that the agent will log.
func (t Stopped) PassUnchecked() error { return t.move(tracee.Run) }

// Arrive records that the thread has come to the rendezvous.
func (t Stopped) Arrive(a Arrival) {
	a.At = t.regs.PC()
	t.arrival = a
	t.noteCall()
}

// Step runs one instruction of the program, or as much as it takes to stop again.
func (t Stopped) Step() error {
	if t.IsUnanswered() {
		return errUnchecked(t.thread)
	}
	if err := t.move(tracee.Step); err != nil {
		return err
	}
	_, err := t.Next()
	return err
}

// ExpectStepTrap notes that a step may have completed, with its trap still to come.
func (t Stopped) ExpectStepTrap() { t.marks |= stepped }

// IsLateStepTrap recognises that trap, once.
func (t Stopped) IsLateStepTrap(info tracee.Siginfo) bool {
	late := t.is(stepped) && info.Signal() == unix.SIGTRAP && info.Code == tracee.FromStep
	if late {
		t.marks &^= stepped
	}
	return late
}

// StartHandler has the kernel build a frame for a signal on the program's registers. The thread must
// have stopped for some signal. It stops again at the handler's first instruction.
func (t Stopped) StartHandler(info tracee.Siginfo) error {
	if err := t.setRegs(&t.regs); err != nil {
		return err
	}
	if err := t.request(func(s tracee.Stop) error { return s.SetSiginfo(info) }); err != nil {
		return err
	}
	return t.resume(tracee.Step, info.Signal())
}

// Saved is the state of a stopped thread, kept while it runs a routine of the monitor's.
type Saved struct {
	regs  guest.Regs
	marks marks
	fault tracee.Siginfo
}

// Save returns the program's registers, and any fault that it has yet to be told of.
func (t Stopped) Save() Saved { return Saved{t.regs, t.marks & displaced, t.arrival.Fault} }

// Restore puts them back.
func (t Stopped) Restore(saved Saved) {
	t.regs, t.marks, t.arrival.Fault = saved.regs, t.marks&^displaced|saved.marks|dirty, saved.fault
}
