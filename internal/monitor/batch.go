package monitor

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
)

// The kernel writes to the headers of sendmmsg, so it cannot take them from sealed memory. A staged
// batch is therefore sent one message at a time, and the monitor fills in the counts.

// batchEntry is a struct mmsghdr.
type batchEntry struct {
	_           [2]uint64
	Vectors     mem.Addr
	VectorCount uint64
	_           [2]uint64
	Flags, _    uint32
	Sent, _     uint32
}

const batchEntrySize, batchSentOffset, mostInBatch = 64, 56, 1024

func (s *set) isBatch() bool { return s.calls[0].Nr == unix.SYS_SENDMMSG && s.batchSize() > 0 }

func (s *set) batchSize() int { return int(min(uint32(s.calls[0].Args[2]), mostInBatch)) }

func (s *set) batchEntryAt(i int) mem.Addr {
	return mem.Addr(s.staged.args[1]).Add(uint64(i) * batchEntrySize)
}

// message returns the call that sends one message of the staged batch.
func (s *set) message(i int) request {
	entry, _ := mem.Load[batchEntry](s.leader(), s.batchEntryAt(i)) // The kernel will find the same fault.
	return call(unix.SYS_SENDMSG, s.staged.args[0], uint64(s.batchEntryAt(i)), s.staged.args[3]|uint64(entry.Flags&unix.MSG_EOR))
}

// finishBatch goes on from the result of the first message, until one is not sent whole.
func (s *set) finishBatch(last calls.Result) (calls.Result, error) {
	if last.Failed() {
		return last, nil
	}
	for done := 1; ; done++ {
		at := s.batchEntryAt(done - 1)
		if _, err := s.space.code.WriteAt(binary.LittleEndian.AppendUint32(nil, uint32(last)), int64(at.Add(batchSentOffset))); err != nil {
			return 0, s.leader().unreachable()
		}
		if done == s.batchSize() || uint64(last) < s.messageSize(at) {
			return calls.Result(done), nil
		}
		var err error
		if last, err = s.attemptUndisturbed(s.message(done)); err != nil || last.Failed() {
			return calls.Result(done), err
		}
	}
}

// messageSize adds up a message that the kernel has accepted, and so found to be bounded.
func (s *set) messageSize(at mem.Addr) (size uint64) {
	entry, _ := mem.Load[batchEntry](s.leader(), at)
	for i := range entry.VectorCount {
		vector, _ := mem.Load[[2]uint64](s.leader(), entry.Vectors.Add(16*i))
		size += vector[1]
	}
	return size
}
