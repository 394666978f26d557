package filters

import (
	"encoding/binary"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/gate"
	"tandem/internal/monitor/replica"
	"tandem/internal/sandbox"
)

// GetMode answers PR_GET_SECCOMP as if tandem's own filter were not there.
func (t *Thread) GetMode(c execute.Call) error {
	if t.sandbox != nil {
		return c.Return(unix.SECCOMP_MODE_FILTER)
	}
	inherited, err := unix.PrctlRetInt(unix.PR_GET_SECCOMP, 0, 0, 0, 0)
	if err != nil {
		return err
	}
	return c.Return(calls.Result(inherited))
}

// Install handles seccomp and PR_SET_SECCOMP. It holds the space's lock, so that no thread is made and
// no other sandbox is entered meanwhile.
func (t *Thread) Install(c execute.Call) error {
	return t.set.Locked(func() error {
		switch args := c.Args(); {
		case c.Nr() == sys.Prctl && args[1] != unix.SECCOMP_MODE_STRICT:
			return t.addFilter(c, 0)
		case c.Nr() == sys.Seccomp && uint32(args[0]) == unix.SECCOMP_SET_MODE_FILTER:
			return t.addFilter(c, uint32(args[1]))
		case c.Nr() == sys.Seccomp && (uint32(args[1]) != 0 || args[2] != 0), t.sandbox != nil:
			return c.Fail(unix.EINVAL)
		}
		return t.enter(c, sandbox.Strict, 0)
	})
}

const (
	syncFlags = unix.SECCOMP_FILTER_FLAG_TSYNC | unix.SECCOMP_FILTER_FLAG_TSYNC_ESRCH
	// filterFlags leaves out those that ask for a listener, which kernels before 5.0 reject too.
	filterFlags = syncFlags | unix.SECCOMP_FILTER_FLAG_LOG | unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW
	// filterArg is where both seccomp and prctl have the pointer to a filter.
	filterArg = 2
)

func (t *Thread) addFilter(c execute.Call, flags uint32) error {
	if flags&^filterFlags != 0 {
		return c.Fail(unix.EINVAL)
	}
	// Another thread may have changed a filter since it was compared, so the copies are compared.
	program, errno := readFilter(c, t.set.Leader())
	for _, follower := range t.set.Followers() {
		if own, _ := readFilter(c, follower); !slices.Equal(own, program) {
			return c.Mismatch(&calls.Difference{Arg: filterArg, Replica: follower.Index(), What: "points to a different filter"})
		}
	}
	var inner *sandbox.Sandbox
	if errno == 0 {
		inner, errno = t.sandbox.With(program)
	}
	if errno != 0 {
		return c.Fail(errno)
	}
	return t.enter(c, inner, flags)
}

func readFilter(c execute.Call, t *replica.Thread) (sandbox.Program, unix.Errno) {
	length, code, ok := t.ABI().LoadFilterHeader(t, mem.Addr(c.Of(t.Index()).Args[filterArg]))
	switch {
	case !ok:
		return nil, unix.EFAULT
	case length > sandbox.MaxInstructions || code == 0:
		return nil, unix.EINVAL
	}
	program := make(sandbox.Program, length)
	raw := make([]byte, binary.Size(program))
	if _, err := binary.Decode(raw[:t.Read(code, raw)], binary.LittleEndian, program); err != nil {
		return nil, unix.EFAULT
	}
	return program, 0
}

// enter ends a call that gives the thread, or all threads, a new sandbox.
func (t *Thread) enter(c execute.Call, inner *sandbox.Sandbox, flags uint32) error {
	everyThread := flags&unix.SECCOMP_FILTER_FLAG_TSYNC != 0
	for other := range t.process.Filtered() {
		switch {
		case !everyThread || inner.Extends(other.sandbox):
		case flags&unix.SECCOMP_FILTER_FLAG_TSYNC_ESRCH != 0:
			return c.Fail(unix.ESRCH)
		default:
			return c.Return(calls.Result(other.set.Leader().ID()))
		}
	}
	entered := state{sandbox: inner}
	for mode, abi := range guest.ABIs {
		for _, script := range calls.Scripts(guest.AMD64) {
			if !entered.maySkip(abi, script.Nr) {
				entered.reserved[mode] |= script.Kind
			}
		}
		if !entered.maySkip(abi, sys.Madvise) {
			entered.reserved[mode] |= calls.Discards
		}
	}
	result, err := t.narrowGate(c, entered, flags&syncFlags)
	if err != nil {
		return err
	}
	for other := range t.process.Filtered() {
		if result == 0 && (other == t || everyThread) {
			other.state = entered
			other.set.Withdraw(other.Reserved())
		}
	}
	return c.Return(result)
}

// narrowGate has the kernel trap those reads and writes at the leader's gate that a new sandbox must
// see. A hijacked leader could otherwise leave the sandbox by a jump.
func (t *Thread) narrowGate(c execute.Call, entered state, flags uint32) (result calls.Result, err error) {
	var closed [len(guest.ABIs)][]calls.Number
	for mode, abi := range guest.ABIs {
		for _, script := range calls.Scripts(guest.AMD64) {
			isOpen := script.Kind == calls.Transfers && gate.Admits(t.policy, script) && (flags != 0 || t.maySkip(abi, script.Nr))
			if isOpen && !entered.maySkip(abi, script.Nr) {
				closed[mode] = append(closed[mode], script.Nr)
			}
		}
	}
	if len(slices.Concat(closed[:]...)) == 0 {
		return 0, nil
	}
	leader, abi := c.Leader(), c.Leader().ABI()
	code, _ := binary.Append(nil, binary.LittleEndian, sandbox.Tracing(closed)) // Its elements have a fixed size.
	err = c.WithArea(func(area check.Area) error {
		at := area.Sealed.Start
		if err = c.WriteSealed(at, abi.Filter(at, code)); err == nil {
			result, err = leader.Try(replica.Call(sys.Seccomp, unix.SECCOMP_SET_MODE_FILTER, uint64(flags|unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW), uint64(at)))
		}
		return err
	})
	return result, err
}
