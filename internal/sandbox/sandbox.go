// Package sandbox judges calls by a program's own seccomp filters, as the kernel would. The kernel
// cannot be given them: they would outrank the monitor's filter, and hit the calls that the monitor
// and the agent make in a replica. The package makes no system calls.
package sandbox

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
)

// Sandbox is a thread's seccomp state. It never changes, so threads share it. The nil Sandbox
// allows everything.
type Sandbox struct {
	program Program // nil in strict mode
	outer   *Sandbox
	// These cover the outer programs too.
	cost         int
	readsAddress bool
}

// Strict is the sandbox of SECCOMP_MODE_STRICT.
var Strict = new(Sandbox)

// The kernel bounds the instructions of all of a thread's filters, and counts a few more for each.
const maxCost, costPerFilter = 1 << 15, 4

// With returns the sandbox with one more filter, or else the error that the kernel would give.
func (s *Sandbox) With(p Program) (*Sandbox, unix.Errno) {
	inner := &Sandbox{program: p, outer: s, cost: len(p), readsAddress: s.ReadsAddress() || slices.ContainsFunc(p, loadsAddress)}
	if s != nil {
		inner.cost += s.cost + costPerFilter
	}
	switch {
	case s == Strict || !p.valid():
		return nil, unix.EINVAL
	case inner.cost > maxCost:
		return nil, unix.ENOMEM
	}
	return inner, 0
}

// ReadsAddress reports whether some filter asks where a call is made.
func (s *Sandbox) ReadsAddress() bool { return s != nil && s.readsAddress }

// Extends reports whether s was made from other by adding any number of filters.
func (s *Sandbox) Extends(other *Sandbox) bool {
	for s != other && s != nil {
		s = s.outer
	}
	return s == other
}

// Verdict is what a filter returns: one of the SECCOMP_RET actions, and a number for its use.
type Verdict uint32

// Action is the verdict without its number.
func (v Verdict) Action() Verdict { return v & unix.SECCOMP_RET_ACTION_FULL }

// Number is the error of SECCOMP_RET_ERRNO, or what SECCOMP_RET_TRAP tells the handler.
func (v Verdict) Number() uint16 { return uint16(v) }

// Allows reports whether the call runs.
func (v Verdict) Allows() bool {
	return v.Action() == unix.SECCOMP_RET_ALLOW || v.Action() == unix.SECCOMP_RET_LOG
}

// Judge returns the verdict on a call that is asked for with a number and registers, by an instruction that ends at pc.
func (s *Sandbox) Judge(abi *guest.ABI, number uint32, registers calls.Args, pc mem.Addr) Verdict {
	d := data{number, uint32(abi.Arch), uint32(pc), uint32(pc >> 32)}
	for i, arg := range registers {
		d[4+2*i], d[5+2*i] = uint32(arg), uint32(arg>>32)
	}
	verdict, _ := s.judge(abi, &d)
	return verdict
}

// AlwaysAllows reports whether a call runs whatever its form and its arguments, and wherever it is made.
func (s *Sandbox) AlwaysAllows(abi *guest.ABI, nr calls.Number) bool {
	const numberAndArchitecture = 2
	return !slices.ContainsFunc(abi.Numbers(nr), func(number uint32) bool {
		verdict, needed := s.judge(abi, &data{number, uint32(abi.Arch)})
		return !verdict.Allows() || needed > numberAndArchitecture
	})
}

// judge returns the gravest verdict, and of equal ones that of the latest filter.
func (s *Sandbox) judge(abi *guest.ABI, d *data) (gravest Verdict, needed uint32) {
	if s == Strict {
		return judgeStrictly(abi.Asked(d[0]).Nr), 1
	}
	gravest = unix.SECCOMP_RET_ALLOW
	for ; s != nil; s = s.outer {
		verdict, words := s.program.run(d)
		if needed = max(needed, words); int32(verdict.Action()) < int32(gravest.Action()) {
			gravest = verdict
		}
	}
	return gravest, needed
}

func judgeStrictly(nr calls.Number) Verdict {
	switch nr {
	case sys.Read, sys.Write, sys.Exit, sys.RtSigreturn:
		return unix.SECCOMP_RET_ALLOW
	}
	return unix.SECCOMP_RET_KILL_THREAD
}
