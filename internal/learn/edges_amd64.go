package learn

import (
	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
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
	case unix.SYS_FUTEX:
		command := uint8(call.Args[1]) &^ tracee.FutexPrivate
		return channel(call.Args[0]), command != tracee.FutexWait && command != tracee.FutexWaitBitset
	case unix.SYS_WRITE, unix.SYS_WRITEV, unix.SYS_SENDTO, unix.SYS_SENDMSG, unix.SYS_EPOLL_CTL:
		return descriptors, true
	case unix.SYS_READ, unix.SYS_READV, unix.SYS_RECVFROM, unix.SYS_RECVMSG, unix.SYS_POLL, unix.SYS_PPOLL,
		unix.SYS_SELECT, unix.SYS_PSELECT6, unix.SYS_EPOLL_WAIT, unix.SYS_EPOLL_PWAIT:
		return descriptors, false
	case unix.SYS_KILL, unix.SYS_TGKILL:
		return signals, true
	case unix.SYS_RT_SIGTIMEDWAIT:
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
	case call.Nr == unix.SYS_MMAP:
		d.forget(mem.Span(mem.Addr(result), call.Args[1]))
	case call.Nr == unix.SYS_MREMAP && uint64(result) != call.Args[0]:
		d.forget(mem.Span(mem.Addr(result), call.Args[2]))
	case !sends && d.channels[c] != nil:
		now.before = now.before.merged(d.channels[c])
	}
}
