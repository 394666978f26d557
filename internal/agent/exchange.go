package agent

import (
	"slices"
	"sync/atomic"
	"unsafe"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/mem"
)

// This fails to compile unless an Exchange fills its room.
var _ [abi.ExchangeSize]byte = [unsafe.Sizeof(abi.Exchange{})]byte{}

// Exchange is the monitor's end of one thread's abi.Exchange. The thread can write all of it at any time.
type Exchange struct {
	shared  *abi.Exchange
	mailbox *abi.Mailbox
}

// Equip gives each thread of a set that has gathered an exchange, unless all are taken. The threads
// must then be told where it is.
func (r *Rings) Equip(ring *Ring) (ExchangeNumber, bool) {
	n := ExchangeNumber(slices.Index(r.exchanges[:], nil))
	if n < 0 {
		return n, false
	}
	r.exchanges[n] = ring
	for replica, m := range ring.mailboxes {
		shared := (*abi.Exchange)(unsafe.Pointer(&r.tables[exchangeOffset(r.replicas, replica, n)]))
		shared.PieceCount = 0
		ring.exchanges = append(ring.exchanges, &Exchange{shared, &m.shared})
	}
	return n, true
}

// ExchangeNumber tells apart those of one replica.
type ExchangeNumber int

// ExchangeLink is what leads a thread with its block at base to an exchange.
func (w Window) ExchangeLink(base mem.Addr, n ExchangeNumber) abi.Offset {
	return abi.Offset(w.inPosting(exchangeOffset(w.Replicas, 0, n)) - base)
}

// ExchangeLinkOffset is where that goes in a Block.
const ExchangeLinkOffset = uint64(unsafe.Offsetof(block.Links) + unsafe.Offsetof(block.Links.Exchange))

// Release takes back the exchanges of threads that will not run again.
func (r *Rings) Release(ring *Ring) {
	for n, user := range r.exchanges {
		if user == ring {
			r.exchanges[n] = nil
		}
	}
}

// Exchange returns that of one replica's thread, or nil.
func (r *Ring) Exchange(replica int) *Exchange {
	if r.exchanges == nil {
		return nil
	}
	return r.exchanges[replica]
}

// A Piece stands for some of a thread's memory while it has posted a call.
type Piece struct {
	At    mem.Addr
	Form  abi.Form
	Bytes []byte
}

// Fetch starts to bring what a post has written from the thread's core, where that would otherwise come a line at a time.
func (x *Exchange) Fetch() {
	if x != nil {
		atomic.LoadUint32(&x.mailbox.Asleep)
		atomic.LoadUint32(&x.shared.PieceCount)
		atomic.LoadUint32((*uint32)(unsafe.Pointer(&x.shared.Inline)))
	}
}

// AppendPieces adds those of the claimed call.
func (x *Exchange) AppendPieces(pieces []Piece) []Piece {
	rest := x.shared.Inline[:]
	for i := range min(atomic.LoadUint32(&x.shared.PieceCount), abi.MaxPieces) {
		piece := x.shared.Pieces[i]
		if wholeWords(int(piece.Size)) > len(rest) {
			break
		}
		pieces, rest = append(pieces, Piece{mem.Addr(piece.At), piece.Form, rest[:piece.Size]}), rest[wholeWords(int(piece.Size)):]
	}
	return pieces
}

func wholeWords(size int) int { return (size + 7) &^ 7 }

// JournalOffset is a place in a journal.
type JournalOffset int

const entrySize = int(unsafe.Sizeof(abi.Entry{}))

// Fits reports whether an entry with up to so many bytes can be put there.
func (at JournalOffset) Fits(bytes uint64) bool {
	const padding = 16
	return uint64(int(at)+entrySize+padding)+bytes <= abi.JournalSize
}

// Journal shows a follower an input that the leader had after so many ops. It returns the entry's end, and
// its copy of the results.
func (x *Exchange) Journal(at JournalOffset, r *calls.Record, ops Count) (end JournalOffset, results []byte) {
	form := r.Form()
	registerOf := func(arg int) uint8 {
		register, _ := form.Place(max(arg, 0)).Low()
		return uint8(register)
	}
	entry := abi.Entry{Position: uint64(ops) * abi.RecordSize, Result: int64(r.Result), Masks: form.Registers(r.Masks), Number: form.Number,
		TextSize: uint32(len(r.Text)), ResultsSize: uint32(len(r.Results)), TextArg: registerOf(r.TextAt), ResultsArg: registerOf(r.ResultsAt)}
	for i, value := range r.Args {
		// No address of the leader's may get here.
		if entry.Values[i] = value & r.Masks[i]; r.Pointers&(1<<i) != 0 {
			entry.Values[i], entry.Pointers = min(value, 1), entry.Pointers|1<<registerOf(i)
		}
	}
	entry.Values = form.Registers(entry.Values)
	*(*abi.Entry)(unsafe.Pointer(&x.shared.Journal[at])) = entry
	text := x.shared.Journal[int(at)+entrySize:]
	results = text[wholeWords(copy(text, r.Text)):][:len(r.Results)]
	end = at + JournalOffset(entrySize+wholeWords(len(r.Text))+wholeWords(copy(results, r.Results)))
	atomic.StoreUint32(&x.mailbox.Journaled, uint32(end))
	return end, results
}

// JournalWrite shows a follower that the leader's next call was a write, and nothing more of it. It returns the entry's end.
func (x *Exchange) JournalWrite(at JournalOffset) JournalOffset {
	(*abi.Entry)(unsafe.Pointer(&x.shared.Journal[at])).Number = abi.DeferredWrite
	end := at + JournalOffset(entrySize)
	atomic.StoreUint32(&x.mailbox.Journaled, uint32(end))
	return end
}

// Replayed is how far the follower says that it has come.
func (x *Exchange) Replayed() JournalOffset {
	return JournalOffset(atomic.LoadUint32(&x.mailbox.Replayed))
}

// SetReplayed moves a follower that is not running past the entries that the monitor has given it.
func (x *Exchange) SetReplayed(to JournalOffset) { x.mailbox.Replayed = uint32(to) }

// ClearJournal empties that of a follower that is not running.
func (x *Exchange) ClearJournal() { x.mailbox.Journaled, x.mailbox.Replayed = 0, 0 }
