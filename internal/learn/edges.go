package learn

import (
	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// channel is a way for one thread to wake another through the kernel: a futex's address, or one
// of the constants. Calls that wake nobody are no edges, or a yield in a spin loop would hide its race.
type channel mem.Addr

const (
	descriptors channel = iota + 1
	signals
)

// channelOf says which channel a call uses, if any, and whether it sends or receives.
func channelOf(call calls.Call) (c channel, sends bool) {
	switch call.Nr {
	case sys.Futex:
		command := uint8(call.Args[1]) &^ tracee.FutexPrivate
		return channel(call.Args[0]), command != tracee.FutexWait && command != tracee.FutexWaitBitset
	case sys.Write, sys.Writev, sys.Sendto, sys.Sendmsg, sys.EpollCtl:
		return descriptors, true
	case sys.Read, sys.Readv, sys.Recvfrom, sys.Recvmsg, sys.Poll, sys.Ppoll,
		sys.Select, sys.Pselect6, sys.EpollWait, sys.EpollPwait:
		return descriptors, false
	case sys.Kill, sys.Tgkill:
		return signals, true
	case sys.RtSigtimedwait:
		return signals, false
	}
	return 0, false
}

// Calls implements monitor.Listener.
func (d *detector) Calls(thread agent.Holder, call calls.Call) {
	now := d.advance(thread)
	if c, sends := channelOf(call); sends {
		if d.channels[c] == nil {
			d.channels[c] = new(vector)
		}
		d.channels[c] = d.channels[c].with(*now)
	}
}

// Returns implements monitor.Listener.
func (d *detector) Returns(thread agent.Holder, call calls.Call, result calls.Result) {
	now := d.advance(thread)
	switch c, sends := channelOf(call); {
	case result.Failed():
	case call.Nr == sys.Mmap:
		d.forget(mem.Span(mem.Addr(result), call.Args[1]))
	case call.Nr == sys.Mremap && uint64(result) != call.Args[0]:
		d.forget(mem.Span(mem.Addr(result), call.Args[2]))
	case !sends && d.channels[c] != nil:
		now.before = now.before.merged(d.channels[c])
	}
}
