package monitortest

import (
	"cmp"
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// Thread is a fake replica's, and the kernel's side of it.
type Thread struct {
	memory
	// Made lists the calls that the kernel has run for it, Results what the program's calls have
	// returned, and Taken the signals whose handlers it has entered.
	Made    []replica.Request
	Results []calls.Result
	Taken   []Taken

	world *World
	real  *replica.Thread
	regs  guest.Regs

	stopped bool
	left    tracee.Cause  // the stop that it has been resumed from, until its next step
	how     tracee.Motion // and how
	signal  tracee.Siginfo

	blocked tracee.SignalSet
	pending []tracee.Siginfo
	actions map[unix.Signal]tracee.Action
	frames  []guest.Regs

	process
}

// Taken is the entry of a handler.
type Taken struct {
	Signal unix.Signal
	Value  uint64
	// Steps is how many instructions of the program had been completed, and Depth how many handlers were running.
	Steps, Depth int
	// Outer is the mask that the frame holds when the handler starts.
	Outer tracee.SignalSet
}

// Index is the number of its replica.
func (t *Thread) Index() int { return t.real.Index() }

// Own returns its counterpart of one of the leader's addresses.
func (t *Thread) Own(leaders mem.Addr) mem.Addr { return t.real.Own(leaders) }

// At returns the address of an offset in its data.
func (t *Thread) At(offset uint64) mem.Addr { return t.Own(t.world.Data.Add(offset)) }

// Send makes a signal pending, as if from another process.
func (t *Thread) Send(sig unix.Signal, value uint64) {
	const queued, stranger = -1, 1
	t.queue(tracee.Siginfo{Signo: int32(sig), Code: queued, Subject: stranger, Value: value})
}

// Signal implements replica.Kernel.
func (t *Thread) Signal(_ tracee.TID, sig unix.Signal) error {
	t.queue(tracee.Siginfo{Signo: int32(sig), Code: tracee.FromTkill, Subject: uint64(tracee.Self)})
	return nil
}

func (t *Thread) queue(info tracee.Siginfo) {
	if info.Signal() >= tracee.FirstRealTime || !t.queued().Has(info.Signal()) {
		t.pending = append(t.pending, info)
		slices.SortStableFunc(t.pending, func(a, b tracee.Siginfo) int { return cmp.Compare(a.Signo, b.Signo) })
	}
}

func (t *Thread) queued() (set tracee.SignalSet) {
	for _, info := range t.pending {
		set = set.With(info.Signal())
	}
	return set
}

// HasSignal reports whether one is pending and not blocked, and so would end a wait.
func (t *Thread) HasSignal() bool { return t.queued()&^t.blocked != 0 }

// Blocked returns the kernel's mask.
func (t *Thread) Blocked() tracee.SignalSet { return t.blocked }

// Interrupt implements replica.Kernel. No room that is tested here needs it.
func (t *Thread) Interrupt() error { return errors.ErrUnsupported }

func (t *Thread) stop(cause tracee.Cause, sig unix.Signal) {
	t.stopped = true
	t.real.Report(tracee.Event{TID: t.real.ID(), Cause: cause, Signal: sig, Stop: stop{t, cause}})
}

func (t *Thread) canMove() bool {
	return !t.stopped && (t.left != tracee.Woken || t.HasSignal() || !t.waits())
}

// step does one thing: the rest of a stop, the delivery of a signal, or an instruction.
func (t *Thread) step() {
	left := t.left
	t.left = tracee.Woken
	switch {
	case left == tracee.AtCall:
		if !t.regs.Returned() {
			t.syscall()
		}
		if t.how == tracee.RunCall {
			t.stop(tracee.AfterCall, 0)
		}
	case left == tracee.Signaled && t.signal.Signo != 0:
		t.enterHandler()
		t.stop(tracee.Signaled, unix.SIGTRAP)
	case t.HasSignal():
		i := slices.IndexFunc(t.pending, func(info tracee.Siginfo) bool { return !t.blocked.Has(info.Signal()) })
		t.signal = t.pending[i]
		t.pending = slices.Delete(t.pending, i, i+1)
		t.stop(tracee.Signaled, t.signal.Signal())
	case !t.waits():
		t.execute()
	}
}

const frameSize, stackSize = 512, 64 << 10

func (t *Thread) frameMask() mem.Addr { return guest.AMD64.FrameMask(t.regs.SP(), 0)[0] }

func (t *Thread) enterHandler() {
	t.Taken = append(t.Taken, Taken{Signal: t.signal.Signal(), Value: t.signal.Value, Steps: t.steps(), Depth: len(t.frames)})
	t.frames = append(t.frames, t.regs)
	t.regs.SetSP(t.regs.SP() - frameSize)
	t.regs.SetPC(t.actions[t.signal.Signal()].Handler)
	*t.regs.General(takenRegister), *t.regs.General(owedRegister) = uint64(len(t.Taken)-1), 0
	mem.Store(t, t.frameMask(), t.blocked)
	t.blocked = t.blocked.With(t.signal.Signal())
}

func (t *Thread) syscall() {
	call, abi := t.regs.Call(), guest.AMD64
	t.Made = append(t.Made, call)
	var result calls.Result
	switch args := call.Args; call.Nr {
	case sys.RtSigreturn:
		t.blocked, _ = mem.Load[tracee.SignalSet](t, t.frameMask())
		last := len(t.frames) - 1
		t.regs, t.frames = t.frames[last], t.frames[:last]
		result = calls.Result(t.regs.Result())
		t.regs.Return(0)
	case sys.RtSigaction:
		t.actions[unix.Signal(args[0])], _ = abi.LoadAction(t, mem.Addr(args[1]))
	case sys.RtSigprocmask:
		t.blocked, _ = mem.Load[tracee.SignalSet](t, mem.Addr(args[1]))
	case sys.Mmap:
		t.add(mem.Span(mem.Addr(args[0]), args[1]), args[2]&unix.PROT_WRITE != 0)
		result = calls.Result(args[0])
	default:
		if t.world.Kernel != nil {
			result = t.world.Kernel(t, call)
		}
	}
	t.regs.SetResult(int64(result))
}

// stop is the tracee.Stop of a fake thread.
type stop struct {
	t     *Thread
	cause tracee.Cause
}

func (s stop) request(do func()) error {
	w := s.t.world
	if w.Requests++; w.Requests == w.FailAt {
		return ErrInjected
	}
	if !s.t.stopped {
		return tracee.ErrGone // The kernel cannot tell it from a dead one either.
	}
	do()
	return nil
}

func (s stop) Resume(how tracee.Motion, sig unix.Signal) error {
	return s.request(func() { s.t.stopped, s.t.left, s.t.how, s.t.signal.Signo = false, s.cause, how, int32(sig) })
}

func (s stop) Regs(into *tracee.Regs) error         { return s.request(func() { *into = s.t.regs.Raw }) }
func (s stop) SetRegs(from *tracee.Regs) error      { return s.request(func() { s.t.regs.Raw = *from }) }
func (s stop) SetSiginfo(info tracee.Siginfo) error { return s.request(func() { s.t.signal = info }) }
func (s stop) SetMask(set tracee.SignalSet) error   { return s.request(func() { s.t.blocked = set }) }
func (s stop) Arch() (tracee.Arch, error)           { return guest.AMD64.Arch, s.request(func() {}) }
func (s stop) Relative() (tracee.TID, error)        { return 0, errors.ErrUnsupported }
func (s stop) Siginfo() (tracee.Siginfo, error)     { return s.t.signal, s.request(func() {}) }
func (s stop) Mask() (tracee.SignalSet, error)      { return s.t.blocked, s.request(func() {}) }
func (s stop) FloatRegs() (tracee.FloatRegs, error) { return tracee.FloatRegs{}, errors.ErrUnsupported }
func (s stop) Watch(tracee.Watchpoints) error       { return errors.ErrUnsupported }
func (s stop) Written() ([2]bool, error)            { return [2]bool{}, errors.ErrUnsupported }
func (s stop) Queued() (tracee.SignalSet, error)    { return s.t.queued(), s.request(func() {}) }
