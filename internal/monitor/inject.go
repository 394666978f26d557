package monitor

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// request is a call that the monitor makes in a replica.
type request struct {
	nr   calls.Number
	args tracee.Args
}

func call(nr calls.Number, args ...uint64) request {
	r := request{nr: nr}
	copy(r.args[:], args)
	return r
}

// asMade is the call that the thread itself stopped at.
func (t *thread) asMade() request {
	return request{calls.Number(t.regs.Number()), t.regs.Args()}
}

// enter brings a stopped thread to the entry of a call, without touching the program's registers.
func (t *thread) enter(r request) error {
	regs := t.regs
	if t.inCall {
		if !t.stale && r == t.asMade() {
			return nil
		}
		t.stale = true
		regs.Replace(uint64(r.nr), r.args)
		return t.tid.SetRegs(&regs)
	}
	if err := t.aim(r); err != nil {
		return err
	}
	if t.unfiltered {
		return t.runTo(tracee.AfterCall, tracee.RunCall) // ptrace reports an entry as it does an exit.
	}
	return t.runTo(tracee.AtCall, tracee.Run)
}

// aim points a stopped thread at a call, which it makes once it runs.
func (t *thread) aim(r request) error {
	regs, from := t.regs, t.entry(agent.Inject)
	if t.gateless {
		from = t.regs.PC()
	}
	regs.Aim(from, uint64(r.nr), r.args)
	t.stale = true
	return t.tid.SetRegs(&regs)
}

// runTo resumes a thread that is in the monitor's code until it stops for the given cause.
func (t *thread) runTo(cause tracee.Cause, how tracee.Motion) error {
	if err := t.tid.Resume(how, 0); err != nil {
		return err
	}
	for {
		event, err := t.next()
		if err != nil || event.Cause == cause {
			return err
		}
		if err := t.absorb(event, how); err != nil {
			return err
		}
	}
}

// begin starts a call in a stopped thread; finish collects it.
func (t *thread) begin(r request) error {
	if err := t.enter(r); err != nil {
		return err
	}
	return t.tid.Resume(tracee.RunCall, 0)
}

// finish waits for the end of a call, passing over the stops in the middle of a clone or exec.
func (t *thread) finish() (calls.Result, error) {
	for {
		event, err := t.next()
		if err != nil {
			return 0, err
		}
		if event.Cause == tracee.AfterCall {
			return t.returned()
		}
		if err := t.tid.Resume(tracee.RunCall, 0); err != nil {
			return 0, err
		}
	}
}

func (t *thread) returned() (calls.Result, error) {
	var regs tracee.Regs
	err := t.tid.Regs(&regs)
	t.regs.Fs_base = regs.Fs_base // Putting back the old value would undo an arch_prctl.
	return calls.Result(regs.Result()), err
}

// try makes a call in a stopped thread.
func (t *thread) try(r request) (calls.Result, error) {
	if err := t.begin(r); err != nil {
		return 0, err
	}
	return t.finish()
}

// must makes a call that the monitor cannot do without.
func (t *thread) must(r request) (calls.Result, error) {
	result, err := t.try(r)
	if err == nil && result.Failed() {
		err = t.failed(r.nr, result)
	}
	return result, err
}

func (t *thread) do(r request) error {
	_, err := t.must(r)
	return err
}

func (t *thread) failed(nr calls.Number, result calls.Result) error {
	return fmt.Errorf("%s failed in replica %d: %w", nr, t.replica, result.Errno())
}

// results holds one result for each replica.
type results [layout.MaxReplicas]calls.Result

// tryAll makes a call in each of the threads, side by side.
func tryAll(threads []*thread, build func(*thread) request) (got results, err error) {
	if err := each(threads, func(t *thread) error { return t.begin(build(t)) }); err != nil {
		return got, err
	}
	err = each(threads, func(t *thread) (err error) {
		got[t.replica], err = t.finish()
		return err
	})
	return got, err
}

// doAll is tryAll for calls that the monitor cannot do without.
func doAll(threads []*thread, build func(*thread) request) error {
	got, err := tryAll(threads, build)
	for _, t := range threads {
		if err == nil && got[t.replica].Failed() {
			err = t.failed(build(t).nr, got[t.replica])
		}
	}
	return err
}

// scratchSize is the writable end of the gate's pages. It holds what injected calls point to,
// and belongs to the holder of the space's lock. The program's stack would not do: what the
// monitor left there would differ between replicas, and could leak out as padding.
const scratchSize = mem.PageSize

func (t *thread) scratch() mem.Addr {
	return t.set.m.gates[t.replica].Add(layout.GateSize - scratchSize)
}

// stash writes a value to the scratch page and returns its address.
func stash[T any](t *thread, value T) (uint64, error) {
	if !mem.Store(t.tid, t.scratch(), value) {
		return 0, t.unreachable()
	}
	return uint64(t.scratch()), nil
}

// unreachable explains a failed access to memory that the monitor mapped itself.
func (t *thread) unreachable() error {
	return fmt.Errorf("cannot reach the memory of replica %d", t.replica)
}

// force writes to memory whatever its permissions.
func (t *thread) force(at mem.Addr, data []byte) error {
	return t.withCode(func(code *os.File) error {
		_, err := code.WriteAt(data, int64(at))
		return err
	})
}

func (t *thread) withCode(use func(*os.File) error) error {
	code, err := t.tid.OpenCode()
	if err == nil {
		defer code.Close()
		err = use(code)
	}
	if err != nil {
		return fmt.Errorf("cannot change the code of replica %d: %w", t.replica, err)
	}
	return nil
}

// mapping builds an mmap call.
func mapping(r mem.Range, prot, flags uint64, fd tracee.FD, offset uint64) request {
	return call(unix.SYS_MMAP, uint64(r.Start), r.Size(), prot, flags, uint64(fd), offset)
}

const (
	readWrite = unix.PROT_READ | unix.PROT_WRITE
	readExec  = unix.PROT_READ | unix.PROT_EXEC
)

// anonymous builds a call that maps fresh memory where the layout says that nothing is.
func anonymous(r mem.Range, prot, moreFlags uint64) request {
	return mapping(r, prot, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_FIXED_NOREPLACE|moreFlags, -1, 0)
}

func unmapping(r mem.Range) request { return call(unix.SYS_MUNMAP, uint64(r.Start), r.Size()) }
