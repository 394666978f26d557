package replica

import (
	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/mem"
)

// inline is the buffers of a posted call, as they travel in the thread's exchange. The thread copies
// them from or to its memory itself. Only the first can take results.
type inline struct {
	pieces    []agent.Piece
	delivered int // of the first one's bytes
}

func (t *Thread) takeInline() {
	t.inline = inline{pieces: t.inline.pieces[:0]}
	if x := t.set.ring.Exchange(t.index); x != nil {
		t.inline.pieces = x.AppendPieces(t.inline.pieces)
	}
}

// Read implements mem.Memory.
func (t *Thread) Read(at mem.Addr, into []byte) int {
	for i := 0; t.is(posted) && i < len(t.inline.pieces); i++ {
		p := &t.inline.pieces[i]
		if offset := uint64(at - p.At); offset < uint64(len(p.Bytes)) && p.Form != abi.InlineReceived {
			// Whoever reads a string asks for more than it has.
			if rest := p.Bytes[offset:]; len(into) <= len(rest) || p.Form == abi.InlineText {
				return copy(into, rest)
			}
		}
	}
	t.flushInline()
	return t.kernel.Read(at, into)
}

// Write implements mem.Memory.
func (t *Thread) Write(at mem.Addr, from []byte) int {
	if len(from) == 0 {
		return 0
	}
	if t.is(posted) && len(t.inline.pieces) > 0 {
		p := &t.inline.pieces[0]
		offset := uint64(at - p.At)
		leavesNoGap := p.Form == abi.InlineUpdated || p.Form == abi.InlineReceived && offset <= uint64(t.inline.delivered)
		if leavesNoGap && offset < uint64(len(p.Bytes)) && len(from) <= len(p.Bytes[offset:]) {
			t.inline.delivered = max(t.inline.delivered, int(offset)+len(from))
			return copy(p.Bytes[offset:], from)
		}
		t.flushInline()
		t.inline.pieces = t.inline.pieces[:0] // They may be out of date now.
	}
	return t.kernel.Write(at, from)
}

// Writable implements calls.Prober.
func (t *Thread) Writable(r mem.Range) uint64 {
	if t.is(posted) && len(t.inline.pieces) > 0 {
		if p := &t.inline.pieces[0]; (p.Form == abi.InlineReceived || p.Form == abi.InlineUpdated) && mem.Span(p.At, uint64(len(p.Bytes))).Covers(r) {
			return r.Size() // The thread has tried it.
		}
	}
	if prober, ok := t.kernel.(calls.Prober); ok {
		return prober.Writable(r)
	}
	return r.Size()
}

// DirectMemory returns the thread's memory in a form that any goroutine may use.
func (t *Thread) DirectMemory() mem.Memory {
	t.flushInline()
	t.inline.pieces = t.inline.pieces[:0]
	return t.kernel
}

func (t *Thread) flushInline() {
	if t.inline.delivered > 0 {
		p := &t.inline.pieces[0]
		t.kernel.Write(p.At, p.Bytes[:t.inline.delivered]) // The thread has tried the buffer.
		t.inline.delivered = 0
	}
}

// FlushInline puts in place what the threads were to receive, as they are not about to run. Other
// threads must find the same in every replica.
func (s *Set) FlushInline() {
	for _, t := range s.threads {
		t.flushInline()
	}
}
