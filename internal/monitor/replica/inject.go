package replica

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// Request is a call that the monitor makes in a replica.
type Request = guest.Call

// Call builds a request.
func Call(nr calls.Number, args ...uint64) Request {
	r := Request{Nr: nr}
	copy(r.Args[:], args)
	return r
}

// standsAt reports whether the kernel has the thread at the entry of just this call, as its own.
func (t Stopped) standsAt(r Request) bool {
	return t.inCall() && !t.is(dirty) && !t.regs.IsWrapped() && r == t.regs.Call()
}

// Enter brings the thread to the entry of a call, without touching the program's registers.
func (t Stopped) Enter(r Request) error {
	err := t.comeTo(r)
	if err == nil {
		t.marks |= entered
	}
	return err
}

func (t Stopped) comeTo(r Request) error {
	if t.standsAt(r) {
		return nil
	}
	// A call that an inherited filter denies would never stop. One that replaces another gets that filter's answer.
	if !t.inCall() && t.set.process.run.UnderFilter && !t.is(unfiltered) && r.Nr != sys.Getpid {
		if err := t.comeTo(Call(sys.Getpid)); err != nil {
			return err
		}
	}
	if t.inCall() {
		regs := t.regs
		regs.Replace(r)
		return t.Divert(regs)
	}
	if err := t.Aim(r); err != nil {
		return err
	}
	if t.is(unfiltered) {
		return t.RunTo(tracee.AfterCall, tracee.RunCall) // ptrace reports an entry as it does an exit.
	}
	return t.RunTo(tracee.AtCall, tracee.Run)
}

// Aim points the thread at a call, which it comes to once it is resumed.
func (t Stopped) Aim(r Request) error {
	regs, from := t.regs, t.Entry(agent.Inject)
	if t.is(gateless) {
		from = t.regs.PC()
	}
	regs.Aim(from, r)
	return t.Divert(regs)
}

// RunTo resumes a thread that has been aimed or diverted, until it stops for the given cause.
func (t Stopped) RunTo(cause tracee.Cause, how tracee.Motion) error {
	return t.RunUntil(how, func() (bool, error) { return t.Cause() == cause, nil })
}

// RunUntil is RunTo for any kind of stop. wanted sees each, and those that it turns down are absorbed,
// unless it has resumed the thread itself.
func (t Stopped) RunUntil(how tracee.Motion, wanted func() (bool, error)) error {
	if err := t.Resume(how, 0); err != nil {
		return err
	}
	for {
		if _, err := t.Next(); err != nil {
			return err
		}
		if done, err := wanted(); done || err != nil {
			return err
		}
		if t.event.Stop == nil {
			continue
		}
		if err := t.set.handler.Absorb(t, how); err != nil {
			return err
		}
	}
}

// Start lets the thread into the call that it has entered, or on with one that it is in. Finish collects that.
func (t Stopped) Start() error { return t.start(tracee.RunCall) }

// Exit lets the thread into a call that it has entered, and from which it will not return.
func (t Stopped) Exit() error { return t.start(tracee.Run) }

func (t Stopped) start(how tracee.Motion) error {
	if t.inCall() && !t.is(entered) {
		return errUnchecked(t.thread)
	}
	return t.resume(how, 0)
}

func (t Stopped) begin(r Request) error {
	if err := t.Enter(r); err != nil {
		return err
	}
	return t.Start()
}

// Finish waits for the end of a call, passing over the stops in the middle of a clone or exec.
func (t Stopped) Finish() (calls.Result, error) {
	for {
		if _, err := t.Next(); err != nil {
			return 0, err
		}
		if t.Cause() == tracee.AfterCall {
			return t.returned()
		}
		if err := t.resume(tracee.RunCall, 0); err != nil {
			return 0, err
		}
	}
}

func (t Stopped) returned() (calls.Result, error) {
	t.spare = t.regs
	err := t.getRegs(&t.spare)
	*t.regs.ThreadPointer() = *t.spare.ThreadPointer() // Putting back the old value would undo an arch_prctl.
	return calls.Result(t.spare.Result()), err
}

// Keep is Answer with what the thread's latest call returned. If that was its own call, just as it
// made it, the kernel need not be told.
func (t Stopped) Keep(result calls.Result) {
	untouched := !t.regs.IsWrapped() && t.Cause() == tracee.AfterCall && !t.is(dirty) && !result.Interrupted() && t.spare.Result() == int64(result)
	if t.Answer(result); untouched {
		t.marks &^= dirty
	}
}

// Spawn runs a clone up to the birth of the child, and leaves the thread inside the call. If there is no
// child, it returns the call's result instead.
func (t Stopped) Spawn(clone Request) (tracee.TID, calls.Result, error) {
	if err := t.begin(clone); err != nil {
		return 0, 0, err
	}
	if _, err := t.Next(); err != nil {
		return 0, 0, err
	}
	if t.Cause() == tracee.Spawned {
		child, err := query(t, tracee.Stop.Relative)
		return child, 0, err
	}
	result, err := t.returned()
	return 0, result, err
}

// Try makes a call in the thread.
func (t Stopped) Try(r Request) (calls.Result, error) {
	if err := t.begin(r); err != nil {
		return 0, err
	}
	return t.Finish()
}

// Must makes a call that the monitor cannot do without.
func (t Stopped) Must(r Request) (calls.Result, error) {
	if t.set.process.LocksFuture && r.Nr == sys.Mmap && r.Args[1] > mem.PageSize {
		return t.mapUnlocked(r)
	}
	result, err := t.Try(r)
	if err == nil && result.Failed() {
		err = t.failed(r.Nr, result)
	}
	return result, err
}

// mapUnlocked keeps a mapping of tandem's from counting against the limit on locked memory. It starts as one page.
func (t Stopped) mapUnlocked(r Request) (calls.Result, error) {
	whole := mem.Span(mem.Addr(r.Args[0]), r.Args[1])
	r.Args[1] = mem.PageSize
	steps := []Request{r, Call(sys.Munlock, r.Args[0], mem.PageSize), Call(sys.Mremap, r.Args[0], mem.PageSize, whole.Size())}
	if r.Args[3]&unix.MAP_FIXED != 0 {
		steps = slices.Insert(steps, 0, Unmap(whole))
	}
	for _, step := range steps {
		if err := t.Do(step); err != nil {
			return 0, err
		}
	}
	return calls.Result(whole.Start), nil
}

// Do is Must without the result.
func (t Stopped) Do(r Request) error {
	_, err := t.Must(r)
	return err
}

func (t *Thread) failed(nr calls.Number, result calls.Result) error {
	return fmt.Errorf("%s failed in replica %d: %w", nr, t.index, result.Errno())
}

// Unreachable explains a failed access to memory that the monitor mapped itself.
func (t *Thread) Unreachable() error {
	return fmt.Errorf("cannot reach the memory of replica %d", t.index)
}

// Scratch is the writable end of the gate's pages. It holds what injected calls point to, and belongs
// to the holder of the space's lock. The program's stack would not do: what the monitor left there
// would differ between replicas, and could leak out as padding.
func (t *Thread) Scratch() mem.Range {
	end := t.Gate().End
	return mem.Range{Start: end - mem.PageSize, End: end}
}

// Stash writes to the scratch page, and returns its address.
func (t *Thread) Stash(data []byte) (uint64, error) {
	if t.kernel.Write(t.Scratch().Start, data) != len(data) {
		return 0, t.Unreachable()
	}
	return uint64(t.Scratch().Start), nil
}

// OpenCode opens the thread's memory for writes that ignore its permissions.
func (t *Thread) OpenCode() (tracee.Code, error) { return t.kernel.OpenCode() }

// WithCode lends use such a file.
func (t *Thread) WithCode(use func(tracee.Code) error) error {
	code, err := t.OpenCode()
	if err == nil {
		defer code.Close()
		err = use(code)
	}
	if err != nil {
		return fmt.Errorf("cannot change the code of replica %d: %w", t.index, err)
	}
	return nil
}

// Force writes to memory whatever its permissions.
func (t *Thread) Force(at mem.Addr, data []byte) error {
	return t.WithCode(func(code tracee.Code) error {
		_, err := code.WriteAt(data, int64(at))
		return err
	})
}
