package replica

import (
	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/mem"
)

// inline is the start of a posted call's buffer, as it travels in the mailbox. The thread copies
// it from or to its memory itself.
type inline struct {
	kind      abi.Inline
	at        mem.Addr
	bytes     []byte
	delivered int // of those that the thread is to receive
}

func (t *Thread) takeInline(nr calls.Number, args calls.Args) {
	t.inline = inline{kind: agent.InlineOf(nr), at: mem.Addr(args[1]), bytes: t.mailbox().Inline()}
}

func (t *Thread) carries(kind abi.Inline, at mem.Addr, length int) bool {
	return t.is(posted) && t.inline.kind == kind && at == t.inline.at && length <= len(t.inline.bytes)
}

// Read implements mem.Memory.
func (t *Thread) Read(at mem.Addr, into []byte) int {
	if t.carries(abi.InlineSent, at, len(into)) {
		return copy(into, t.inline.bytes)
	}
	return t.kernel.Read(at, into)
}

// Write implements mem.Memory.
func (t *Thread) Write(at mem.Addr, from []byte) int {
	if t.carries(abi.InlineReceived, at, len(from)) {
		t.inline.delivered = max(t.inline.delivered, len(from))
		return copy(t.inline.bytes, from)
	}
	return t.kernel.Write(at, from)
}

// FlushInline puts in place what the threads were to receive, as they are not about to run. Other
// threads must find the same in every replica.
func (s *Set) FlushInline() {
	for _, t := range s.threads {
		t.kernel.Write(t.inline.at, t.inline.bytes[:t.inline.delivered]) // The thread has tried the buffer.
		t.inline.delivered = 0
	}
}
