package execute

import (
	"encoding/binary"
	"math"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// A transfer can stop short of where it would natively: the kernel sees a signal that it would have
// dropped if the thread were not traced, or the monitor has made only a part of the call. Its row says
// how far it goes, and this file takes it there.

// A step goes on with a transfer of which some is done. It returns how much more it has done, and
// whether another step is worth taking.
type step func(done uint64) (more calls.Result, again bool, err error)

// finish takes steps until a transfer that has begun is whole. An error after that is not the program's to see.
func finish(done calls.Result, whole uint64, next step) (calls.Result, error) {
	for again := true; again && done > 0 && uint64(done) < whole; {
		var more calls.Result
		var err error
		if more, again, err = next(uint64(done)); err != nil {
			return done, err
		}
		done += max(more, 0)
	}
	return done, nil
}

func length(row *calls.Row, args calls.Args) uint64 { return min(row.Length(args), calls.MaxTransfer) }

func rest(row *calls.Row, r replica.Request, done uint64) replica.Request {
	r.Args = row.Part(r.Args, done, math.MaxUint64)
	return r
}

// takeHeadStart finds out how much of a write the leader has sent in process.
func (e *Executor) takeHeadStart(asked check.Asked) {
	e.headStart = 0
	isVector := asked.Calls[0].Nr == sys.Writev
	if !e.set.Allows(calls.Transfers) || e.set.Ring() == nil || asked.Row.Completion != calls.SendsAll && !isVector {
		return
	}
	leader := e.set.Leader()
	at := leader.Block().Add(agent.SentOffset)
	if sent, _ := mem.Load[calls.Result](leader, at); sent > 0 && uint64(sent) < e.asksToSend(asked) && mem.Store(leader, at, uint64(0)) {
		e.headStart = sent
	}
}

func (e *Executor) asksToSend(asked check.Asked) (size uint64) {
	made, abi := &asked.Calls[0], e.set.Process().ABI()
	if asked.Row.Completion == calls.SendsAll {
		return asked.Row.Length(made.Args)
	}
	for _, buffer := range abi.Buffers(made.Mem, abi.Messages(made.Mem, made.Nr, made.Args)[0]) {
		size += min(buffer.Size(), calls.MaxTransfer)
	}
	return size
}

// HasHeadStart reports whether it has sent any.
func (e *Executor) HasHeadStart() bool { return e.headStart > 0 }

// firstPart is what the leader starts with.
func (l leaderCall) firstPart() replica.Request {
	if l.batchSize() > 0 {
		return l.sending(l.message(0))
	}
	return l.call.Request()
}

// complete goes on from the result of the first part, which is zero if the leader made that in process.
func (l leaderCall) complete(first replica.Request, result calls.Result) (calls.Result, error) {
	switch how := l.call.Row().Completion; {
	case how == calls.SendsAll:
		return l.completeWrite(first, result)
	case how == calls.FillsAll || how == calls.FillsFrom:
		return l.completeFill(first, result)
	case l.batchSize() > 0:
		return l.completeBatch(result)
	case l.headStart > 0:
		if cut, err := l.wasCutShort(); !cut {
			return result, err
		}
		return l.completeRecalled(result)
	case result > 0 && l.around.WasRecalled(l.call):
		return l.completeRecalled(result)
	}
	return result, nil
}

// completeWrite sends the rest of a write that is sealed in pieces, or that tracing has cut short.
func (l leaderCall) completeWrite(made replica.Request, last calls.Result) (calls.Result, error) {
	row, sent := l.call.Row(), last
	if l.headStart > 0 {
		if cut, err := l.wasCutShort(); !cut {
			return sent, err
		}
		last = 0
	}
	return finish(sent, length(row, l.call.Args()), func(sent uint64) (calls.Result, bool, error) {
		if uint64(last) == row.Length(made.Args) {
			if err := l.call.NextPiece(sent); err != nil {
				return 0, false, err
			}
			made = l.call.Request()
		} else if cut, err := l.wasCutShort(); cut {
			made = rest(row, made, uint64(last))
		} else {
			return 0, false, err
		}
		more, err := l.attempt(made)
		last = max(more, 0)
		return more, more > 0 || more.Interrupted(), err
	})
}

// wasCutShort reports whether a write that has sent a part would natively have gone on. The ignored
// signal that broke into it leaves no sure trace, since another thread can take that first.
func (l leaderCall) wasCutShort() (bool, error) {
	args := l.call.Args()
	if flags, ok := l.call.Row().MessageFlags(); ok && args[flags]&unix.MSG_DONTWAIT != 0 || !l.files.waitsForRoom(tracee.FD(args[0])) {
		return false, nil
	}
	heeded, err := l.signals.Heeded()
	return !heeded && err == nil, err
}

// completeFill reads the rest from one of the kernel's sources of zeros and random bytes. Those fill
// any buffer, unless they find a signal pending after some page.
func (l leaderCall) completeFill(made replica.Request, got calls.Result) (calls.Result, error) {
	row := l.call.Row()
	return finish(got, length(row, made.Args), func(got uint64) (calls.Result, bool, error) {
		if got%mem.PageSize != 0 || row.Completion == calls.FillsFrom && !l.files.isPlainDevice(tracee.FD(made.Args[0])) {
			return 0, false, nil
		}
		if heeded, err := l.signals.Heeded(); heeded || err != nil {
			return 0, false, err
		}
		more, err := l.attempt(rest(row, made, got))
		return more, more > 0, err
	})
}

// completeOnDevice is completeFill in the monitor, which has signals of its own.
func (p *proxy) completeOnDevice(nr calls.Number, args calls.Args, got calls.Result) calls.Result {
	got, _ = finish(got, length(p.row, args), func(got uint64) (calls.Result, bool, error) {
		more := p.call(nr, p.row.Part(args, got, math.MaxUint64))
		return more, more > 0, nil
	})
	return got
}

// sendFile sends as much as a socket that does not block will take, whatever signals the monitor gets.
func (p *proxy) sendFile(args calls.Args) calls.Result {
	const source, count = 1, 3
	whole := min(args[count], calls.MaxTransfer)
	args[source] = p.source.Number()
	sent, _ := finish(p.call(sys.Sendfile, args), whole, func(sent uint64) (calls.Result, bool, error) {
		args[count] = whole - sent
		more := p.call(sys.Sendfile, args)
		return more, more > 0, nil
	})
	return sent
}

// completeFromDisk follows a read that was told not to wait. If that is short, the file has ended, or
// else its next pages are on their way.
func (p *proxy) completeFromDisk(nr calls.Number, args calls.Args, got calls.Result) calls.Result {
	got, _ = finish(got, length(p.row, args), func(got uint64) (calls.Result, bool, error) {
		return p.call(nr, p.row.Part(args, got, math.MaxUint64)), false, nil
	})
	return got
}

// The kernel writes to the headers of sendmmsg, so it cannot take them from sealed memory. A sealed
// batch is therefore sent one message at a time, and the monitor fills in the counts.

// batchSize is the number of messages in such a batch, or zero for any other call.
func (l leaderCall) batchSize() uint64 {
	if l.call.Row().Completion != calls.SendsEach || !l.call.IsCopied() {
		return 0
	}
	return uint64(min(uint32(l.call.Args()[2]), guest.MostVectors))
}

// message reads a header. If it cannot, the kernel will find the same fault.
func (l leaderCall) message(index uint64) guest.Message {
	return l.leader.ABI().LoadMessage(l.leader, mem.Addr(l.call.Request().Args[1]), index)
}

func (l leaderCall) sending(m guest.Message) replica.Request {
	args := l.call.Request().Args
	return replica.Call(sys.Sendmsg, args[0], uint64(m.At), args[3]|uint64(m.Flags&unix.MSG_EOR))
}

// completeBatch goes on from the result of the first message, until one is not sent whole.
func (l leaderCall) completeBatch(first calls.Result) (calls.Result, error) {
	if first.Failed() {
		return first, nil
	}
	whole, err := l.count(l.message(0), first)
	if !whole {
		return 1, err
	}
	return finish(1, l.batchSize(), func(done uint64) (calls.Result, bool, error) {
		m := l.message(done)
		sent, err := l.attemptUndisturbed(l.sending(m))
		if err != nil || sent.Failed() {
			return 0, false, err
		}
		whole, err := l.count(m, sent)
		return 1, whole, err
	})
}

// count notes in a message's header what was sent of it, and reports whether that was all. The kernel
// has accepted the message, and so found it to be bounded.
func (l leaderCall) count(m guest.Message, sent calls.Result) (bool, error) {
	if err := l.call.WriteSealed(m.SentAt, binary.LittleEndian.AppendUint32(nil, uint32(sent))); err != nil {
		return false, err
	}
	var size uint64
	for i := range m.VectorCount {
		vector, _ := l.leader.ABI().LoadIovec(l.leader, m.Vectors, i)
		size += vector.Size()
	}
	return uint64(sent) >= size, nil
}
