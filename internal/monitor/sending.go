package monitor

import (
	"bytes"
	"math"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// sending is a call that sends a signal.
type sending struct {
	signal  unix.Signal
	target  tracee.TID // a thread or process; or, if toGroup, a process group or everyone
	toGroup bool
	infoArg int // the argument that points to the signal's details; 0 if there is none
}

// everyone is the group of all processes that the sender may signal. No real group has this id.
const everyone tracee.TID = math.MaxInt32

// sending decodes the current call, if it sends a signal.
func (s *set) sending() (send sending, ok bool) {
	const pidfdToGroup = 4
	args := s.calls[0].Args
	send = sending{signal: unix.Signal(int32(args[1])), target: tracee.TID(args[0])}
	switch s.calls[0].Nr {
	case unix.SYS_KILL:
		switch send.toGroup = send.target <= 0; {
		case send.target == 0:
			send.target = s.pids[0].Group()
		case send.target == -1:
			send.target = everyone
		case send.target == -everyone:
			return send, false
		case send.toGroup:
			send.target = -send.target
		}
	case unix.SYS_TKILL:
	case unix.SYS_RT_SIGQUEUEINFO:
		send.infoArg = 2
	case unix.SYS_RT_TGSIGQUEUEINFO:
		send.infoArg = 3
		fallthrough
	case unix.SYS_TGKILL:
		send.signal, send.target = unix.Signal(int32(args[2])), tracee.TID(args[1])
	case unix.SYS_PIDFD_SEND_SIGNAL:
		send.target, send.infoArg = s.leader().tid.NamedBy(tracee.FD(args[0])), 2
		send.toGroup = args[3]&pidfdToGroup != 0 && send.target > 0
	default:
		return send, false
	}
	return send, send.signal > 0 && send.signal <= tracee.MaxSignal
}

// guardSignal drops a signal for the monitor or a follower, and compares the details of any other.
func (s *set) guardSignal() func() error {
	send, ok := s.sending()
	if !ok {
		return nil
	}
	receiver, tandems := s.m.owner(send.target)
	switch {
	case send.toGroup && cannotDrop(send.signal) && s.m.isInGroup(send.target):
		return func() error { return s.signalMembers(send) }
	case send.toGroup:
		receiver = nil
	case tandems:
		return s.answering(0)
	}
	if difference := s.compareDetails(send.infoArg, receiver); difference != nil {
		return func() error { return s.differed(difference) }
	}
	return nil
}

// cannotDrop reports whether a signal would act on the monitor before it could see who sent it.
func cannotDrop(sig unix.Signal) bool {
	return tracee.Faults.With(unix.SIGKILL).With(unix.SIGSTOP).Has(sig)
}

// isInGroup reports whether a process group holds the monitor or a follower.
func (m *monitor) isInGroup(group tracee.TID) bool {
	for pid, p := range m.processes {
		if pid != p.pids[0] && pid.Group() == group {
			return true
		}
	}
	return group == everyone || group == monitorPID.Group()
}

// signalMembers has the leader signal a group one member at a time, passing over tandem's. The
// kernel still decides whom it may signal.
func (s *set) signalMembers(send sending) error {
	const initPID = 1
	all, err := tracee.Processes()
	if err != nil {
		return err
	}
	// The sender comes last, since the signal may end it.
	self := s.pids[0]
	all = append(slices.DeleteFunc(all, func(pid tracee.TID) bool { return pid == self }), self)
	result := failure(unix.ESRCH)
	for _, pid := range all {
		member := send.target == pid.Group()
		if send.target == everyone {
			member = pid != initPID && pid != self
		}
		if !member || s.m.isTandems(pid) {
			continue
		}
		got, err := s.leader().try(call(unix.SYS_KILL, uint64(pid), uint64(send.signal)))
		if err != nil {
			return err
		}
		if result != 0 {
			result = got
		}
	}
	s.probe = s.signalWaiting()
	return s.answer(result)
}

// The kernel passes on this much of a queued signal's details, after the number that it sets itself.
const detailsStart, detailsValue, detailsEnd = 4, 24, 48

// compareDetails checks what the table leaves out of a queued signal, which depends on who gets it.
// An outsider must get the same bytes from every replica. In a process of the program each replica
// gets its own value, which may be its own pointer, or an int beside four stale bytes.
func (s *set) compareDetails(arg int, receiver *process) *calls.Difference {
	if arg == 0 || s.calls[0].Args[arg] == 0 {
		return nil
	}
	var details [][]byte
	var values []uint64
	for _, made := range append([]calls.Call{s.checkedCall()}, s.calls[1:]...) {
		raw, _ := mem.Load[[detailsEnd]byte](made.Mem, mem.Addr(made.Args[arg])) // The kernel fails the call if it is not readable.
		value, _ := mem.Load[uint64](made.Mem, mem.Addr(made.Args[arg]).Add(detailsValue))
		details, values = append(details, raw[detailsStart:]), append(values, value)
	}
	for r, value := range values {
		same := bytes.Equal(details[r], details[0])
		if receiver != nil {
			same = uint32(value) == uint32(values[0]) || s.space.Same(mem.Addr(values[0]), r, mem.Addr(value))
		}
		if !same {
			return &calls.Difference{Arg: arg, Replica: r, What: "would send a different value", LeaderValue: values[0], FollowerValue: value}
		}
	}
	if receiver != nil && receiver.space != nil {
		receiver.space.Remember(values)
	}
	return nil
}
