package guest

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// The fields of a struct msghdr, each of which takes a word. A struct mmsghdr adds a count.
const (
	messageName        = 0
	messageVectors     = 2
	messageVectorCount = 3
	messageControl     = 4
	messageControlSize = 5
	messageFlags       = 6
	messageWords       = 7
)

// Message is one struct mmsghdr of an array.
type Message struct {
	At          mem.Addr // it starts with a struct msghdr
	SentAt      mem.Addr // of the 32 bits that count the bytes sent
	Vectors     mem.Addr
	VectorCount uint64
	Flags       uint32
	Addressed   bool // it names a socket to go to

	buffer  mem.Range // stands for its iovecs in a call that has none
	control mem.Range
}

// LoadMessage reads one. If it is unreadable, only its addresses are set.
func (a *ABI) LoadMessage(m mem.Memory, array mem.Addr, index uint64) Message {
	return a.loadHeader(m, array.Add(index*(messageWords+1)*a.WordSize))
}

func (a *ABI) loadHeader(m mem.Memory, at mem.Addr) Message {
	raw, _ := load(m, at, messageWords*a.WordSize)
	return Message{At: at, SentAt: at.Add(messageWords * a.WordSize), Vectors: mem.Addr(a.Word(raw, messageVectors)),
		VectorCount: a.Word(raw, messageVectorCount), Flags: uint32(a.Word(raw, messageFlags)), Addressed: a.Word(raw, messageName) != 0,
		control: mem.Span(mem.Addr(a.Word(raw, messageControl)), a.Word(raw, messageControlSize))}
}

// rightsSize is that of a control message with one descriptor: its length, level and type, the
// descriptor, and padding.
func (a *ABI) rightsSize() uint64 { return 2*a.WordSize + 8 }

// RightsMessage encodes a struct msghdr that will lie at an address, followed by room for the one
// descriptor that it receives.
func (a *ABI) RightsMessage(at mem.Addr) []byte {
	var header [messageWords]uint64
	header[messageControl], header[messageControlSize] = uint64(at)+messageWords*a.WordSize, a.rightsSize()
	return append(a.Words(header[:]...), make([]byte, a.rightsSize())...)
}

// LoadRights returns the descriptor that such a message has received.
func (a *ABI) LoadRights(m mem.Memory, at mem.Addr) (tracee.FD, bool) {
	raw, ok := load(m, at.Add(messageWords*a.WordSize), a.rightsSize())
	kind, fd := binary.LittleEndian.Uint32(raw[a.WordSize+4:]), binary.LittleEndian.Uint32(raw[a.WordSize+8:])
	return tracee.FD(fd), ok && kind == unix.SCM_RIGHTS
}
