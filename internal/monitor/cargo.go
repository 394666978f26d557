package monitor

import (
	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/mem"
)

// cargo is the start of a posted call's buffer, as it travels in the mailbox. The thread copies
// it from or to its memory itself.
type cargo struct {
	kind      abi.Inline
	at        mem.Addr
	bytes     []byte
	delivered int // of those that the thread is to receive
}

func (t *thread) takeInline() {
	made := t.asMade()
	t.cargo = cargo{kind: agent.InlineOf(made.nr), at: mem.Addr(made.args[1]), bytes: t.mailbox().Inline()}
}

func (t *thread) carries(kind abi.Inline, at mem.Addr, length int) bool {
	return t.posted && t.cargo.kind == kind && at == t.cargo.at && length <= len(t.cargo.bytes)
}

// Read implements mem.Memory.
func (t *thread) Read(at mem.Addr, into []byte) int {
	if t.carries(abi.InlineSent, at, len(into)) {
		return copy(into, t.cargo.bytes)
	}
	return t.tid.Read(at, into)
}

// Write implements mem.Memory.
func (t *thread) Write(at mem.Addr, from []byte) int {
	if t.carries(abi.InlineReceived, at, len(from)) {
		t.cargo.delivered = max(t.cargo.delivered, len(from))
		return copy(t.cargo.bytes, from)
	}
	return t.tid.Write(at, from)
}

// unload puts in place what the threads were to receive, as they are not about to run. Other
// threads must find the same in every replica.
func (s *set) unload() {
	for _, t := range s.threads {
		t.tid.Write(t.cargo.at, t.cargo.bytes[:t.cargo.delivered]) // The thread has tried the buffer.
		t.cargo.delivered = 0
	}
}
