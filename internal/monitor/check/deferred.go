package check

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
)

// Deferred is a copy of a write that the leader has asked for alone. It gives up its bytes only once every
// follower has asked for the same. No follower sees them: a hijacked one could then agree to any leak.
type Deferred struct {
	row      *calls.Row
	stage    calls.Stage
	copied   calls.Call
	buffers  []mem.Range // in the stage
	length   uint64
	flags    uint64
	awaiting uint64 // a bit for each follower
}

const (
	// deferredAt is where the copy seems to be. The kernel is never pointed at it.
	deferredAt  mem.Addr = 1 << 20
	mostVectors          = 64
)

// Defer copies a write into the start of room. It reports false unless that is some readable bytes, and nothing more.
func (k *Checker) Defer(asked Asked, into *Deferred, room []byte) bool {
	d, checker, abi := into, &k.buffers.checker, k.set.Process().ABI()
	d.row, d.length, d.flags = asked.Row, 0, 0
	d.stage.Sealed.Range, d.stage.Sealed.Bytes = mem.Span(deferredAt, uint64(len(room))), room
	d.copied = checker.Stage(d.row, asked.Calls[0], &d.stage, calls.Everything)
	if !d.stage.Fits() || d.stage.Faulty || calls.Lookup(&d.copied) != d.row || checker.CarriesMore(d.row, &d.copied) {
		return false
	}
	message := abi.Messages(&d.stage, d.copied.Nr, d.copied.Args)[0]
	if message.VectorCount > mostVectors {
		return false
	}
	d.buffers = d.buffers[:0]
	for _, buffer := range abi.Buffers(&d.stage, message) {
		if buffer.Size() == 0 {
			continue
		}
		if buffer.Size() > d.Used() || !mem.Span(deferredAt, d.Used()).Covers(buffer) {
			return false
		}
		d.buffers, d.length = append(d.buffers, buffer), d.length+buffer.Size()
	}
	if register, ok := d.row.MessageFlags(); ok {
		d.flags = d.copied.Args[register] & unix.MSG_MORE
	}
	d.awaiting = 1<<len(k.set.Threads()) - 2
	return d.length > 0
}

// Used is how much of its room the copy takes.
func (d *Deferred) Used() uint64 { return d.stage.Sealed.Used }

// Length is the number of bytes that it sends.
func (d *Deferred) Length() uint64 { return d.length }

// Call is the copy.
func (d *Deferred) Call() calls.Call { return d.copied }

// SendFlags are those that bear on how its bytes travel.
func (d *Deferred) SendFlags() uint64 { return d.flags }

// Awaits reports whether a follower has yet to ask for it.
func (d *Deferred) Awaits(index int) bool { return d.awaiting&(1<<index) != 0 }

// IsConfirmed reports whether none has.
func (d *Deferred) IsConfirmed() bool { return d.awaiting == 0 }

// Confirm compares a follower's call, which has the same number, and answers it.
func (k *Checker) Confirm(d *Deferred, t *replica.Thread) error {
	// Such a call names no address, so none has to be related.
	if difference := k.buffers.checker.Compare(d.row, k.buffers.ledBy(d.copied, []calls.Call{t.Call()}), nil); difference != nil {
		difference.Replica = t.Index()
		return &Mismatch{Row: d.row, Leader: d.copied, Difference: difference, Note: WasDeferred}
	}
	d.awaiting &^= 1 << t.Index()
	t.Answer(calls.Result(d.length))
	return nil
}

// WasDeferred explains why a report may show the leader somewhere else.
const WasDeferred = "replica 0 had been answered already, and has gone on since; its bytes were not sent"

// AppendBytes adds what is to be sent. It reports false while some follower has yet to confirm that.
func (d *Deferred) AppendBytes(to []byte) ([]byte, bool) {
	if !d.IsConfirmed() {
		return to, false
	}
	for _, buffer := range d.buffers {
		to = append(to, d.stage.Sealed.At(buffer)...)
	}
	return to, true
}
