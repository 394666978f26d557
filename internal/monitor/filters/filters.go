// Package filters keeps the seccomp filters that a program gives itself, and applies them in the
// kernel's place. Package sandbox says why.
package filters

import (
	"iter"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/signals"
	"tandem/internal/monitor/space"
	"tandem/internal/sandbox"
	"tandem/internal/tracee"
)

// Process is the one that a set belongs to.
type Process interface {
	// Filtered yields the state of each living set.
	Filtered() iter.Seq[*Thread]
	// ExitThread has the set's threads make a call that ends them.
	ExitThread(threads replica.Group, exit replica.Request) error
	// Kill ends the whole process with SIGKILL.
	Kill() error
}

// Thread is the seccomp state of one set.
type Thread struct {
	set     *replica.Set
	process Process
	signals *signals.Thread
	policy  calls.Policy
	state
}

type state struct {
	sandbox *sandbox.Sandbox
	// reserved holds the kinds of calls that the sandbox must see, and that so cannot be made in process.
	// A filter outlives exec, so it has those of each ABI, by mode.
	reserved [len(guest.ABIs)]calls.Kinds
}

// NewThread returns that of a set without filters.
func NewThread(set *replica.Set, process Process, signals *signals.Thread, policy calls.Policy) *Thread {
	return &Thread{set: set, process: process, signals: signals, policy: policy}
}

// Inherit gives a new set the filters of its parent.
func (t *Thread) Inherit(parent *Thread) { t.state = parent.state }

// Reserved returns the kinds of call that the threads must not make in process.
func (t *Thread) Reserved() calls.Kinds { return t.reserved[t.set.Process().ABI().Mode] }

// NeedsStop reports whether some filter may ask what a post does not tell: where a call is made, or whether by socketcall.
func (t *Thread) NeedsStop() bool {
	return t.sandbox.ReadsAddress() || t.sandbox != nil && t.set.Process().ABI() == guest.I386
}

// maySkip reports whether calls of one number may run without being shown to the filters. Every path
// that does not lead through Judge must ask it.
func (s state) maySkip(abi *guest.ABI, nr calls.Number) bool {
	return s.sandbox == nil || needsNoKernel(nr) || s.sandbox.AlwaysAllows(abi, nr)
}

// needsNoKernel recognises what the kernel's vDSO answers natively, unseen by any filter. Replicas
// have to ask the kernel, and a program has no reason to allow for that.
func needsNoKernel(nr calls.Number) bool {
	switch nr {
	case sys.ClockGettime, sys.ClockGetres, sys.Gettimeofday, sys.Time, sys.Getcpu:
		return true
	}
	return false
}

// Judge returns the verdict on the leader's call: only its arguments can reach the outside.
func (t *Thread) Judge(c *check.Call) (sandbox.Verdict, error) {
	if t.sandbox == nil || needsNoKernel(c.Nr()) {
		return unix.SECCOMP_RET_ALLOW, nil
	}
	if !t.NeedsStop() {
		return t.judgePosted(c.Of(0)), nil
	}
	leader, err := t.set.StopLeader()
	if err != nil {
		return 0, err
	}
	return t.judgeStopped(leader), nil
}

func (t *Thread) judgePosted(made *calls.Call) sandbox.Verdict {
	abi := t.set.Process().ABI()
	number, registers := abi.Encode(made.Plain())
	return t.sandbox.Judge(abi, number, registers, 0)
}

func (t *Thread) judgeStopped(thread replica.Stopped) sandbox.Verdict {
	regs := thread.Regs()
	number, registers := regs.Asked()
	return t.sandbox.Judge(thread.ABI(), number, registers, afterCall(thread))
}

// Passes reports whether Judge would allow a call of the leader's without stopping it.
func (t *Thread) Passes(made *calls.Call) bool {
	return t.sandbox == nil || !t.NeedsStop() && t.judgePosted(made).Allows()
}

// Allow is Judge for a call that one replica would make alone.
func (t *Thread) Allow(thread replica.Stopped) bool {
	return t.sandbox == nil || t.judgeStopped(thread).Allows()
}

// afterCall is the end of the program's own instruction for the call that the thread is in.
func afterCall(t replica.Stopped) mem.Addr {
	length := t.ABI().SyscallSize()
	if original, _, ok := space.Of(t.Set().Process()).InTrampoline(t.PC()-length, t.Index()); ok {
		return original + length
	}
	return t.PC()
}

// Enforce does what the kernel would with a call that the filters do not allow.
func (t *Thread) Enforce(c *check.Call, verdict sandbox.Verdict) error {
	const maxErrno = 4095
	switch verdict.Action() {
	case unix.SECCOMP_RET_ERRNO:
		return c.Fail(unix.Errno(min(verdict.Number(), maxErrno)))
	case unix.SECCOMP_RET_TRACE, unix.SECCOMP_RET_USER_NOTIF:
		// The program can have neither a tracer nor a listener of its own.
		return c.Fail(unix.ENOSYS)
	}
	threads, err := t.set.Stop()
	if err != nil {
		return err
	}
	switch verdict.Action() {
	case unix.SECCOMP_RET_TRAP:
		if t.signals.Catches(unix.SIGSYS) {
			return t.raiseSIGSYS(c, threads, verdict)
		}
	case unix.SECCOMP_RET_KILL_THREAD:
		for other := range t.process.Filtered() {
			if other != t {
				return t.process.ExitThread(threads, replica.Call(sys.Exit))
			}
		}
	}
	if t.sandbox == sandbox.Strict {
		return t.process.Kill()
	}
	c.Answer(calls.Failure(unix.ENOSYS))
	return t.signals.DieOf(threads.Leader(), unix.SIGSYS)
}

// raiseSIGSYS leaves the call's number in place of its result, as the kernel does.
func (t *Thread) raiseSIGSYS(c *check.Call, threads replica.Group, verdict sandbox.Verdict) error {
	leader, abi := threads.Leader(), threads.Leader().ABI()
	regs := leader.Regs()
	number, _ := regs.Asked()
	for thread := range threads.All() {
		thread.Present(afterCall(thread))
	}
	c.Answer(calls.Result(number))
	return t.signals.Raise(leader, tracee.Siginfo{Signo: int32(unix.SIGSYS), Errno: int32(verdict.Number()), Code: tracee.FromSeccomp,
		Subject: uint64(leader.PC()), Value: uint64(abi.Arch)<<32 | uint64(number)})
}
