package monitor

import (
	"cmp"
	"encoding/binary"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/sandbox"
)

// seccompMode answers PR_GET_SECCOMP as if tandem's own filter were not there.
func (s *set) seccompMode() error {
	if s.sandbox != nil {
		return s.answer(unix.SECCOMP_MODE_FILTER)
	}
	inherited, err := unix.PrctlRetInt(unix.PR_GET_SECCOMP, 0, 0, 0, 0)
	if err != nil {
		return err
	}
	return s.answer(calls.Result(inherited))
}

func (s *set) setSeccompMode() error {
	if s.calls[0].Args[1] == unix.SECCOMP_MODE_STRICT {
		return s.enterStrictMode()
	}
	return s.addFilter(0)
}

func (s *set) seccomp() error {
	args := s.calls[0].Args
	switch {
	case uint32(args[0]) == unix.SECCOMP_SET_MODE_FILTER:
		return s.addFilter(uint32(args[1]))
	case uint32(args[1]) != 0 || args[2] != 0:
		return s.answer(failure(unix.EINVAL))
	}
	return s.enterStrictMode()
}

func (s *set) enterStrictMode() error {
	if s.sandbox != nil {
		return s.answer(failure(unix.EINVAL))
	}
	return s.enterSandbox(sandbox.Strict, 0)
}

// filterFlags leaves out those that ask for a listener, which kernels before 5.0 reject too.
const filterFlags = unix.SECCOMP_FILTER_FLAG_TSYNC | unix.SECCOMP_FILTER_FLAG_TSYNC_ESRCH | unix.SECCOMP_FILTER_FLAG_LOG | unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW

// filterArg is where both seccomp and prctl have the pointer to a filter.
const filterArg = 2

func (s *set) addFilter(flags uint32) error {
	if flags&^filterFlags != 0 {
		return s.answer(failure(unix.EINVAL))
	}
	// Another thread may have changed a filter since it was compared, so the copies are compared.
	program, errno := s.leader().readFilter()
	for _, t := range s.followers() {
		if own, _ := t.readFilter(); !slices.Equal(own, program) {
			return s.differed(&calls.Difference{Arg: filterArg, Replica: t.replica, What: "points to a different filter"})
		}
	}
	var inner *sandbox.Sandbox
	if errno == 0 {
		inner, errno = s.sandbox.With(program)
	}
	if errno != 0 {
		return s.answer(failure(errno))
	}
	return s.enterSandbox(inner, flags)
}

// filterHeader is the kernel's struct sock_fprog.
type filterHeader struct {
	Length uint16
	_      [6]byte
	Code   mem.Addr
}

func (t *thread) readFilter() (sandbox.Program, unix.Errno) {
	header, ok := mem.Load[filterHeader](t, mem.Addr(t.set.calls[t.replica].Args[filterArg]))
	switch {
	case !ok:
		return nil, unix.EFAULT
	case header.Length > sandbox.MaxInstructions || header.Code == 0:
		return nil, unix.EINVAL
	}
	program := make(sandbox.Program, header.Length)
	raw := make([]byte, binary.Size(program))
	if _, err := binary.Decode(raw[:t.Read(header.Code, raw)], binary.LittleEndian, program); err != nil {
		return nil, unix.EFAULT
	}
	return program, 0
}

// enterSandbox ends a call that gives the thread, or all threads, a new sandbox. The caller holds the
// space's lock, so that no thread is made and no other sandbox is entered meanwhile.
func (s *set) enterSandbox(inner *sandbox.Sandbox, flags uint32) error {
	everyThread := flags&unix.SECCOMP_FILTER_FLAG_TSYNC != 0
	for other := range s.sets {
		switch {
		case !everyThread || other.doomed || other.exited || inner.Extends(other.sandbox):
		case flags&unix.SECCOMP_FILTER_FLAG_TSYNC_ESRCH != 0:
			return s.answer(failure(unix.ESRCH))
		default:
			return s.answer(calls.Result(other.leader().tid))
		}
	}
	entered := sandboxing{sandbox: inner}
	for _, script := range calls.Scripts() {
		if !entered.maySkipSandbox(script.Nr) {
			entered.filtered |= script.Kind
		}
	}
	if result, err := s.narrowGate(entered, flags); err != nil || result != 0 {
		return cmp.Or(err, s.answer(result))
	}
	for other := range s.sets {
		if other == s || everyThread {
			// For a thread that is running, it is enough that the leader knows.
			other.sandboxing, other.withdrawn = entered, other.withdrawn|entered.filtered
			other.offerTerms(!other.leader().isRunning())
		}
	}
	return s.answer(0)
}

// narrowGate has the kernel trap those reads and writes at the leader's gate that a new sandbox must
// see. A hijacked leader could otherwise leave the sandbox by a jump.
func (s *set) narrowGate(entered sandboxing, flags uint32) (calls.Result, error) {
	flags &= unix.SECCOMP_FILTER_FLAG_TSYNC | unix.SECCOMP_FILTER_FLAG_TSYNC_ESRCH
	var closed []calls.Number
	for _, script := range calls.Scripts() {
		isOpen := script.Kind == calls.Transfers && gateAdmits(s.m.Policy, script) && (flags != 0 || s.maySkipSandbox(script.Nr))
		if isOpen && !entered.maySkipSandbox(script.Nr) {
			closed = append(closed, script.Nr)
		}
	}
	if len(closed) == 0 {
		return 0, nil
	}
	r, err := s.takeRoom(mem.PageSize)
	if err != nil {
		return 0, err
	}
	defer s.space.returnRoom(r)
	program := sandbox.Tracing(closed)
	header := filterHeader{Length: uint16(len(program))}
	header.Code = r.sealed.Start.Add(uint64(binary.Size(header)))
	// These types have a fixed size, so they always encode.
	raw, _ := binary.Append(nil, binary.LittleEndian, header)
	raw, _ = binary.Append(raw, binary.LittleEndian, program)
	if err := s.leader().force(r.sealed.Start, raw); err != nil {
		return 0, err
	}
	return s.leader().try(call(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, uint64(flags|unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW), uint64(r.sealed.Start)))
}

// metNarrowedGate recognises a leader that was on its way to the gate when another thread narrowed
// it. Told that its call was interrupted, the agent brings it to the monitor.
func (t *thread) metNarrowedGate() bool {
	return t.replica == 0 && t.regs.PC() == t.entry(agent.GateEnd) && slices.Contains(admittedCalls(t.set.m.Policy), uint32(t.regs.Number()))
}
