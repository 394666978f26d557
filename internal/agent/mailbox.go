package agent

import (
	"sync/atomic"
	"unsafe"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/tracee"
)

// Mailbox is the monitor's end of one thread's abi.Mailbox. The thread can write all of it at any
// time, so each value is read once, and none is trusted more than a register would be.
type Mailbox struct{ shared abi.Mailbox }

// Mailbox returns that of one replica's thread.
func (r *Ring) Mailbox(replica int) *Mailbox { return r.mailboxes[replica] }

func (m *Mailbox) state() *uint32 { return (*uint32)(&m.shared.State) }

// Terms tell a thread how to deal with its next calls.
type Terms struct {
	Open    abi.Posters
	Spin    bool
	Allowed calls.Kinds
}

// Offer sets the terms. A call that was posted under the old ones shows in a later HasPost.
func (m *Mailbox) Offer(t Terms) {
	word := uint32(t.Open) | uint32(t.Allowed)<<16
	if t.Spin {
		word |= 1 << 8
	}
	// Leaving them alone keeps the line in the thread's cache.
	if terms := (*uint32)(unsafe.Pointer(&m.shared.Open)); atomic.LoadUint32(terms) != word {
		atomic.StoreUint32(terms, word)
	}
}

// HasPost reports whether a call is waiting to be claimed.
func (m *Mailbox) HasPost() bool { return abi.State(atomic.LoadUint32(m.state())) == abi.MailPosted }

// Peek returns the number of the call that is waiting. Only Claim's can be relied on.
func (m *Mailbox) Peek() uint32 { return atomic.LoadUint32(&m.shared.Number) }

// Claim takes the posted call, if there is one. The thread then waits for Answer or Decline.
func (m *Mailbox) Claim(how abi.State) (number uint32, args tracee.Args, ok bool) {
	if !m.HasPost() || !atomic.CompareAndSwapUint32(m.state(), uint32(abi.MailPosted), uint32(how)) {
		return 0, tracee.Args{}, false
	}
	for i := range args {
		args[i] = atomic.LoadUint64(&m.shared.Args[i])
	}
	return atomic.LoadUint32(&m.shared.Number), args, true
}

// Expect tells a thread whose call has been claimed how to wait.
func (m *Mailbox) Expect(how abi.State) {
	if m.shared.State != how {
		m.shared.State = how
	}
}

// Answer lets the thread return from its call, once it has copied so many bytes of its first piece to its buffer.
func (m *Mailbox) Answer(result calls.Result, delivered int) {
	m.shared.Result, m.shared.Carried = int64(result), uint32(delivered)
	m.finish(abi.MailAnswered)
}

// Decline has the thread make its call again, and stop for the monitor.
func (m *Mailbox) Decline() { m.finish(abi.MailDeclined) }

// Send has the thread make another call at its gate, and then come again with its own.
func (m *Mailbox) Send(nr uint32, args tracee.Args) {
	m.shared.Number, m.shared.Args = nr, args
	m.finish(abi.MailErrand)
}

// Outcome is what the thread says that call has returned.
func (m *Mailbox) Outcome() calls.Result { return calls.Result(atomic.LoadInt64(&m.shared.Outcome)) }

func (m *Mailbox) finish(state abi.State) {
	atomic.StoreUint32(m.state(), uint32(state))
	if atomic.LoadUint32(&m.shared.Asleep) != 0 {
		tracee.WakeAll(m.state())
	}
}

// Mask returns the signal mask that the leader says it has set.
func (m *Mailbox) Mask() tracee.SignalSet { return tracee.SignalSet(atomic.LoadUint64(&m.shared.Mask)) }

// SetMask tells a leader that is not running its signal mask.
func (m *Mailbox) SetMask(mask tracee.SignalSet) { m.shared.Mask = uint64(mask) }
