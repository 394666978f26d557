package channels

import (
	"bytes"
	"fmt"
	"slices"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/tracee"
)

const (
	// filler is what the kernel gets in place of withheld bytes. A reader that finds something else there
	// shows that the monitor has lost count.
	filler = 0xa5
	// mostKept bounds the monitor's memory for those of a run.
	mostKept = 128 << 20
	// A piece spans at most a block, so that little is kept of a long write that differs in a few places.
	blockSize, chunkSize = 4 << 10, 128 << 10
	// grainSize is how many bytes are withheld together. A hijacked replica can see the filler, so if that stood
	// for single bytes, it could guess another's address one byte at a time.
	grainSize = 64
)

// outgoing is a write whose differing bytes are withheld.
type outgoing struct {
	queue // of its pieces, by their place in the write; head is how much has been sent
	to    *end
	views []masked // by replica
	grain int      // bytes that are withheld together
	place uint64   // in the channel, of the first that the current attempt sends
}

// Excuse returns a write whose bytes differ as it is to be compared again, if it is to a channel inside
// the run. It then reads as filler wherever the replicas differ.
func (t *Thread) Excuse(asked check.Asked, found *check.Mismatch) (check.Asked, bool) {
	from := t.run.find(t.leader(), tracee.FD(asked.Calls[0].Args[0]))
	if from == nil {
		return asked, false
	}
	if t.run.policy == calls.Strict {
		found.Note = "the channel is inside the run, but --policy strict compares everything"
		return asked, false
	}
	out := &outgoing{queue: queue{messages: from.messages}, to: from.peer}
	for _, made := range asked.Calls {
		out.views = append(out.views, masked{Memory: made.Mem})
	}
	if t.run.kept > mostKept/2 {
		t.run.sweep()
	}
	// Its pieces count twice while it is under way: once for the write, and once for the channel.
	room := (mostKept - t.run.kept) / 2
	abi := t.set.Process().ABI()
	shapes, ok := shapesOf(abi, asked.Calls)
	if !ok || !out.capture(shapes, room) {
		if out.size > room {
			found.Note = fmt.Sprintf("the channel is inside the run, but tandem keeps at most %d MiB of unread bytes that differ", mostKept>>20)
		}
		return asked, false
	}
	excused := slices.Clone(asked.Calls)
	for r := range excused {
		excused[r].Mem = &out.views[r]
	}
	if again, _ := shapesOf(abi, excused); !slices.EqualFunc(shapes, again, shape.equal) {
		found.Note = "the channel is inside the run, but the bytes include the call's own list of buffers"
		return asked, false
	}
	origin := t.originOf(found)
	for i := range out.pieces {
		out.pieces[i].origin = origin
	}
	asked.Calls, asked.Payload, asked.Excused = excused, check.Withheld, found
	t.out = out
	t.run.kept += out.size
	return asked, true
}

// capture finds the pieces, and reports whether there are some and they fit.
func (o *outgoing) capture(shapes []shape, room int) bool {
	// Filler goes by address, so where buffers share bytes, only those that differ can be hidden in all of them.
	if o.grain = 1; slices.ContainsFunc(shapes, shape.isDisjoint) {
		o.grain = grainSize
	}
	var before uint64 // bytes in earlier messages
	for i := range shapes[0] {
		buffers := make([][]mem.Range, len(shapes))
		for r := range shapes {
			buffers[r] = shapes[r][i]
		}
		first := len(o.pieces)
		size, ok := o.captureMessage(buffers, calls.MaxTransfer-before, room)
		if !ok {
			return false
		}
		for j := first; j < len(o.pieces); j++ {
			if p := &o.pieces[j]; o.messages {
				p.at = uint64(i)
			} else {
				p.at, p.within = before+p.within, 0
			}
		}
		before += size
	}
	return len(o.pieces) > 0
}

// captureMessage goes through up to most bytes of each replica's buffers, and returns how many it saw.
func (o *outgoing) captureMessage(buffers [][]mem.Range, most uint64, room int) (seen uint64, ok bool) {
	chunks, starts := make([][]byte, len(buffers)), make([]mem.Addr, len(buffers))
	for i, leaders := range buffers[0] {
		for offset := uint64(0); offset < leaders.Size() && seen < most; {
			wanted := int(min(chunkSize, leaders.Size()-offset, most-seen))
			readable := wanted
			for r := range buffers {
				starts[r], chunks[r] = buffers[r][i].Start.Add(offset), slices.Grow(chunks[r][:0], wanted)[:wanted]
				readable = min(readable, o.views[r].Memory.Read(starts[r], chunks[r]))
			}
			for from := 0; from < readable; from += blockSize {
				o.captureBlock(chunks, starts, from, min(from+blockSize, readable), seen)
			}
			offset, seen = offset+uint64(readable), seen+uint64(readable)
			if o.size > room || readable < wanted {
				return seen, o.size <= room
			}
		}
	}
	return seen, true
}

// captureBlock keeps a part of some chunks, from its first grain that differs to its last.
func (o *outgoing) captureBlock(chunks [][]byte, starts []mem.Addr, from, to int, chunkAt uint64) {
	agree := func(from, to int) bool {
		return !slices.ContainsFunc(chunks[1:], func(own []byte) bool { return !bytes.Equal(own[from:to], chunks[0][from:to]) })
	}
	if agree(from, to) {
		return
	}
	for agree(from, min(from+o.grain, to)) {
		from += o.grain
	}
	sent, length := bytes.Clone(chunks[0][from:to]), 0
	for at := from; at < to; at += o.grain {
		if end := min(at+o.grain, to); !agree(at, end) {
			for length = at - from; length < end-from; length++ {
				sent[length] = filler
			}
		}
	}
	p := piece{within: chunkAt + uint64(from), sent: bytes.Clone(sent[:length])}
	to = from + length
	for r, chunk := range chunks {
		p.own = append(p.own, bytes.Clone(chunk[from:to]))
		o.views[r].hidden = append(o.views[r].hidden, hidden{starts[r].Add(uint64(from)), p.sent})
	}
	o.push(p)
}

// masked is a replica's memory with filler in place of its pieces.
type masked struct {
	mem.Memory
	hidden []hidden
}

// hidden is where a replica has a piece. Only its filler applies, as buffers may overlap.
type hidden struct {
	start mem.Addr
	sent  []byte
}

// Read implements mem.Memory.
func (m *masked) Read(at mem.Addr, into []byte) int {
	n := m.Memory.Read(at, into)
	read := mem.Span(at, uint64(n))
	for _, h := range m.hidden {
		for a := max(h.start, read.Start); a < min(h.start.Add(uint64(len(h.sent))), read.End); a++ {
			if h.sent[a-h.start] == filler {
				into[a-at] = filler
			}
		}
	}
	return n
}
