package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/sandbox"
	"tandem/internal/tracee"
)

// sandboxing is the seccomp state that the program has given a thread.
type sandboxing struct {
	sandbox *sandbox.Sandbox
	// filtered holds the kinds of calls that the sandbox must see, and that so cannot be made in process.
	filtered calls.Kinds
}

// maySkipSandbox reports whether a thread's calls of one number may run without being shown to the
// program's seccomp filters. Every path that does not lead through runGuarded must ask it.
func (s sandboxing) maySkipSandbox(nr calls.Number) bool {
	return s.sandbox == nil || needsNoKernel(nr) || s.sandbox.AlwaysAllows(nr)
}

// needsNoKernel recognises what the kernel's vDSO answers natively, unseen by any filter. Replicas
// have to ask the kernel, and a program has no reason to allow for that.
func needsNoKernel(nr calls.Number) bool {
	switch nr {
	case unix.SYS_CLOCK_GETTIME, unix.SYS_CLOCK_GETRES, unix.SYS_GETTIMEOFDAY, unix.SYS_TIME, unix.SYS_GETCPU:
		return true
	}
	return false
}

// guardSandbox judges the leader's call: only its arguments can reach the outside.
func (s *set) guardSandbox() func() error {
	if s.sandbox == nil || needsNoKernel(s.calls[0].Nr) {
		return nil
	}
	// A leader that has posted its call has no valid registers, but then no filter asks where it is.
	verdict := s.sandbox.Judge(&s.calls[0], s.leader().afterCall())
	if verdict.Allows() {
		return nil
	}
	return func() error { return s.enforce(verdict) }
}

// afterCall is the end of the program's own instruction for the call that the thread is in.
func (t *thread) afterCall() mem.Addr {
	const length = mem.Addr(len(tracee.SyscallInstruction))
	before := *t
	before.regs.SetPC(t.regs.PC() - length)
	if mod, spot, ok := before.inTrampoline(); ok {
		return mod.address(t, spot.Original) + length
	}
	return t.regs.PC()
}

func (s *set) enforce(verdict sandbox.Verdict) error {
	const maxErrno = 4095
	switch verdict.Action() {
	case unix.SECCOMP_RET_ERRNO:
		return s.answer(failure(unix.Errno(min(verdict.Number(), maxErrno))))
	case unix.SECCOMP_RET_TRACE, unix.SECCOMP_RET_USER_NOTIF:
		// The program can have neither a tracer nor a listener of its own.
		return s.answer(failure(unix.ENOSYS))
	}
	if err := s.land(s.threads); err != nil {
		return err
	}
	switch verdict.Action() {
	case unix.SECCOMP_RET_TRAP:
		if !s.mask.Has(unix.SIGSYS) && s.actions.disposition(unix.SIGSYS) == runsHandler {
			return s.raiseSIGSYS(verdict)
		}
	case unix.SECCOMP_RET_KILL_THREAD:
		if s.hasLiveSibling() {
			return s.killThread()
		}
	}
	if s.sandbox == sandbox.Strict {
		return s.killProcess()
	}
	_ = s.answer(failure(unix.ENOSYS)) // It cannot fail.
	s.postponed = false
	return s.dieOf(unix.SIGSYS)
}

// fromSeccomp is the origin of a SIGSYS that a filter has asked for.
const fromSeccomp tracee.Origin = 1

// raiseSIGSYS leaves the call's number in place of its result, as the kernel does.
func (s *set) raiseSIGSYS(verdict sandbox.Verdict) error {
	nr := s.calls[0].Nr
	for _, t := range s.threads {
		t.present(t.afterCall())
	}
	_ = s.answer(calls.Result(nr)) // It cannot fail.
	s.postponed = false
	return s.hold(tracee.Siginfo{Signo: int32(unix.SIGSYS), Errno: int32(verdict.Number()), Code: fromSeccomp,
		Subject: uint64(s.leader().regs.PC()), Value: sandbox.Architecture<<32 | uint64(nr)})
}

func (s *set) hasLiveSibling() bool {
	for other := range s.sets {
		if other != s && !other.doomed && !other.exited {
			return true
		}
	}
	return false
}

func (s *set) killThread() error {
	for _, t := range s.threads {
		t.regs.Replace(unix.SYS_EXIT, tracee.Args{})
		t.stale = true
	}
	return s.exitThread()
}

func (s *set) killProcess() error {
	err := s.die(func() error {
		s.pids[0].SignalProcess(unix.SIGKILL)
		return nil
	})
	if err != nil {
		return err
	}
	return errFinished
}
