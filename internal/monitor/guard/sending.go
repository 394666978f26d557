package guard

import (
	"bytes"
	"math"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/replica"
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

// decodeSending decodes a call, if it sends a signal.
func decodeSending(c *check.Call) (send sending, ok bool) {
	const pidfdToGroup = 4
	args := c.Args()
	send = sending{signal: unix.Signal(int32(args[1])), target: tracee.TID(args[0])}
	switch c.Nr() {
	case sys.Kill:
		switch send.toGroup = send.target <= 0; {
		case send.target == 0:
			send.target = c.Set().Process().PID().Group()
		case send.target == -1:
			send.target = everyone
		case send.target == -everyone:
			return send, false
		case send.toGroup:
			send.target = -send.target
		}
	case sys.Tkill:
	case sys.RtSigqueueinfo:
		send.infoArg = 2
	case sys.RtTgsigqueueinfo:
		send.infoArg = 3
		fallthrough
	case sys.Tgkill:
		send.signal, send.target = unix.Signal(int32(args[2])), tracee.TID(args[1])
	case sys.PidfdSendSignal:
		send.target, send.infoArg = c.Set().Leader().ID().NamedBy(tracee.FD(args[0])), 2
		send.toGroup = args[3]&pidfdToGroup != 0 && send.target > 0
	default:
		return send, false
	}
	return send, send.signal > 0 && send.signal <= tracee.MaxSignal
}

// Signal drops a signal for the monitor or a follower, and compares the details of any other. It
// reports whether it has answered the call.
func Signal(c *check.Call, tree Tree) (bool, error) {
	send, ok := decodeSending(c)
	if !ok {
		return false, nil
	}
	receiver, tandems := tree.Owner(send.target)
	switch {
	case send.toGroup && cannotDrop(send.signal) && holdsTandem(tree, send.target):
		return true, signalMembers(c, tree, send)
	case send.toGroup:
		receiver = nil
	case tandems:
		return true, c.Return(0)
	}
	return false, compareDetails(c, send.infoArg, receiver)
}

// cannotDrop reports whether a signal would act on the monitor before it could see who sent it.
func cannotDrop(sig unix.Signal) bool {
	return tracee.Faults.With(unix.SIGKILL).With(unix.SIGSTOP).Has(sig)
}

func holdsTandem(tree Tree, group tracee.TID) bool {
	return tree.HasFollowerIn(group) || group == everyone || group == tracee.Self.Group()
}

// signalMembers has the leader signal a group one member at a time, passing over tandem's. The
// kernel still decides whom it may signal.
func signalMembers(c *check.Call, tree Tree, send sending) error {
	const initPID = 1
	all, err := tracee.Processes()
	if err != nil {
		return err
	}
	leader, err := c.Set().StopLeader()
	if err != nil {
		return err
	}
	// The sender comes last, since the signal may end it.
	self := c.Set().Process().PID()
	all = append(slices.DeleteFunc(all, func(pid tracee.TID) bool { return pid == self }), self)
	result := calls.Failure(unix.ESRCH)
	for _, pid := range all {
		member := send.target == pid.Group()
		if send.target == everyone {
			member = pid != initPID && pid != self
		}
		if !member || isTandems(tree, pid) {
			continue
		}
		got, err := leader.Try(replica.Call(sys.Kill, uint64(pid), uint64(send.signal)))
		if err != nil {
			return err
		}
		if result != 0 {
			result = got
		}
	}
	return c.Return(result)
}

// compareDetails checks what the table leaves out of a queued signal, which depends on who gets it.
// An outsider must get the same bytes from every replica. In a process of the program each replica
// gets its own value, which may be its own pointer, or an int beside four stale bytes.
func compareDetails(c *check.Call, arg int, receiver *replica.Process) error {
	if arg == 0 || c.Args()[arg] == 0 {
		return nil
	}
	sender := c.Set().Process()
	var details [][]byte
	var values []uint64
	for _, made := range append([]calls.Call{c.Sealed()}, c.Asked().Calls[1:]...) {
		raw, value := sender.ABI().LoadQueuedDetails(made.Mem, mem.Addr(made.Args[arg])) // The kernel fails the call if it is not readable.
		details, values = append(details, raw), append(values, value)
	}
	for r, value := range values {
		same := bytes.Equal(details[r], details[0])
		if receiver != nil {
			same = uint32(value) == uint32(values[0]) || sender.Space().Same(mem.Addr(values[0]), r, mem.Addr(value))
		}
		if !same {
			return c.Mismatch(&calls.Difference{Arg: arg, Replica: r, What: "would send a different value", LeaderValue: values[0], FollowerValue: value})
		}
	}
	if receiver != nil && receiver.Space() != nil {
		receiver.Space().Remember(values)
	}
	return nil
}

// Kills returns the thread that a call sends SIGKILL to, or else no valid id. No tracer sees that
// signal before it acts.
func Kills(c *check.Call) tracee.TID {
	switch args := c.Args(); c.Nr() {
	case sys.Kill, sys.Tkill:
		if unix.Signal(int32(args[1])) == unix.SIGKILL {
			return tracee.TID(args[0])
		}
	case sys.Tgkill:
		if unix.Signal(int32(args[2])) == unix.SIGKILL {
			return tracee.TID(args[0])
		}
	}
	return 0
}
