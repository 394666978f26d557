package channels

import (
	"bytes"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/tracee"
)

// A delivery is the pieces whose filler the leader has read into one message, each at the offset within.
type delivery struct {
	message int
	pieces  []piece
}

const lostCount = "would read from a channel in which tandem has lost count of"

// admitReader makes the set the one reader of an end that holds pieces.
func (t *Thread) admitReader(c *check.Call, e *end) error {
	switch flags := messageFlags(c); {
	case c.Row().Class == calls.Output:
		return t.fallsDue(c, e, "would pass on, unread,")
	case e.lost || flags&unix.MSG_OOB != 0 || flags&unix.MSG_PEEK != 0 && t.peeksAhead(c, e):
		return t.fallsDue(c, e, lostCount)
	}
	t.reading, e.reader = e, t
	return nil
}

func (t *Thread) peeksAhead(c *check.Call, e *end) bool {
	own, ok := t.leader().BorrowEnd(tracee.FD(c.Args()[0]), e.name)
	if !ok {
		return false
	}
	defer own.Close()
	return own.PeeksAhead()
}

// take moves the pieces that an attempt has read from the channel to the set.
func (t *Thread) take(c *check.Call, e *end, result calls.Result) {
	if result.Failed() {
		// A message is gone even if its buffer would not take it.
		e.lost = e.messages && result.Errno() == unix.EFAULT && len(e.pieces) > 0
		return
	}
	for message, size := range t.sizes(c, result) {
		if e.messages {
			size = 1
		}
		pieces := e.between(e.head, e.head+size, 0)
		for i := range pieces {
			pieces[i].within += t.got + pieces[i].at
		}
		if len(pieces) > 0 {
			t.due = append(t.due, delivery{message, pieces})
		}
		if messageFlags(c)&unix.MSG_PEEK == 0 {
			e.advance(size)
		}
	}
}

// sizes returns that of each message that a read has received.
func (t *Thread) sizes(c *check.Call, result calls.Result) (all []uint64) {
	made := c.Sealed()
	if _, isSocketCall := c.Row().MessageFlags(); result == 0 && !isSocketCall && t.hasNoRoom(&made) {
		return nil // It has returned without a look at the socket.
	}
	if c.Nr() != sys.Recvmmsg {
		return []uint64{uint64(result)}
	}
	for i := range min(uint64(result), guest.MostVectors) {
		size, _ := mem.Load[uint32](made.Mem, t.set.Process().ABI().LoadMessage(made.Mem, mem.Addr(made.Args[1]), i).SentAt)
		all = append(all, uint64(size))
	}
	return all
}

func (t *Thread) hasNoRoom(made *calls.Call) bool {
	abi := t.set.Process().ABI()
	return len(guest.Slice(abi.Buffers(made.Mem, abi.Messages(made.Mem, made.Nr, made.Args)[0]), 0, 1)) == 0
}

// Deliver gives each replica its own bytes in place of the filler that all have just been given.
func (t *Thread) Deliver(c *check.Call) error {
	if len(t.due) == 0 || c.Result().Failed() {
		return nil
	}
	t.set.FlushInline()
	abi := t.set.Process().ABI()
	for r := range t.set.Threads() {
		made := c.Of(r)
		messages := abi.Messages(made.Mem, made.Nr, made.Args)
		for _, d := range t.due {
			buffers := abi.Buffers(made.Mem, messages[d.message])
			for _, p := range d.pieces {
				if !replace(made.Mem, guest.Slice(buffers, p.within, p.length()), p.sent, p.own[r]) {
					return owed(c, p.origin, "has read from a channel in which tandem has lost count of")
				}
				t.process.receive(p.origin)
			}
		}
	}
	return nil
}

// replace reports whether some parts of a replica's memory held what was sent, and now hold its own
// bytes. A message that was cut off has fewer parts than bytes.
func replace(m mem.Memory, parts []mem.Range, sent, own []byte) bool {
	for _, part := range parts {
		found := make([]byte, part.Size())
		if m.Read(part.Start, found); !bytes.HasPrefix(sent, found) || m.Write(part.Start, own[:len(found)]) != len(found) {
			return false
		}
		sent, own = sent[len(found):], own[len(found):]
	}
	return true
}
