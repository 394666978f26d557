package channels

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/inflight"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
	"tandem/internal/tracee"
)

// Napper has a leader sleep in place of its call, so that it takes signals and gives up its turn.
type Napper interface {
	Nap(c *check.Call, length time.Duration) (calls.Result, error)
}

// Thread is one set's part.
type Thread struct {
	run     *Run
	set     *replica.Set
	process *Process
	flight  *inflight.Thread
	napper  Napper

	// For the current call:
	out     *outgoing
	reading *end
	got     uint64 // bytes that earlier attempts have read
	due     []delivery
}

// NewThread returns that of a set.
func (r *Run) NewThread(set *replica.Set, process *Process, flight *inflight.Thread, napper Napper) *Thread {
	return &Thread{run: r, set: set, process: process, flight: flight, napper: napper}
}

func (t *Thread) leader() tracee.TID { return t.set.Leader().ID() }

// descriptors returns the one that a call takes bytes from, and the one that it gives them to.
func descriptors(made *calls.Call) (from, to tracee.FD) {
	const none = -1
	switch first := tracee.FD(made.Args[0]); made.Nr {
	case sys.Read, sys.Readv, sys.Preadv2, sys.Recvfrom, sys.Recvmsg, sys.Recvmmsg:
		return first, none
	case sys.Write, sys.Writev, sys.Pwritev2, sys.Sendto, sys.Sendmsg, sys.Sendmmsg:
		return none, first
	case sys.Sendfile:
		return tracee.FD(made.Args[1]), first
	case sys.Splice:
		return first, tracee.FD(made.Args[2])
	case sys.Tee:
		return first, tracee.FD(made.Args[1])
	}
	return none, none
}

// endsOf returns the end that a call takes from, and the one that it adds to. Either may be nil.
func (r *Run) endsOf(leader tracee.TID, made *calls.Call) (from, to *end) {
	source, sink := descriptors(made)
	if source >= 0 {
		from = r.find(leader, source)
	}
	if sink >= 0 {
		if to = r.find(leader, sink); to != nil {
			to = to.peer
		}
	}
	return from, to
}

// IsOnStream reports whether a call is on a channel of the run that does not keep messages apart.
func (t *Thread) IsOnStream(c *check.Call) bool {
	e := t.run.find(t.leader(), tracee.FD(c.Args()[0]))
	return e != nil && !e.messages
}

func messageFlags(c *check.Call) uint64 {
	if register, ok := c.Row().MessageFlags(); ok {
		return c.Args()[register]
	}
	return 0
}

// Admit runs before each attempt of the leader's at a call. It may wait, and the attempt must follow
// without another wait. If it returns a failure, that stands for the attempt's result.
func (t *Thread) Admit(c *check.Call) (calls.Result, error) {
	if t.run.Any() || t.out != nil {
		if failure, err := t.admitTransfer(c); failure != 0 || err != nil {
			return failure, err
		}
	}
	return 0, t.followEnds(c)
}

func (t *Thread) admitTransfer(c *check.Call) (calls.Result, error) {
	from, to := t.run.endsOf(t.leader(), c.Of(0))
	for began := time.Now(); from.barsReaders() || to.barsWriters(); from, to = t.run.endsOf(t.leader(), c.Of(0)) {
		busy, direction := from, tracee.Reading
		if to.barsWriters() {
			busy, direction = to, tracee.Writing
		}
		if failure, err := t.wait(c, busy, direction, began); failure != 0 || err != nil {
			return failure, err
		}
	}
	if to != nil && t.out == nil {
		to.tail = 0
	}
	switch {
	case t.out != nil:
		return t.admitWithheld(c, to)
	case to != nil && len(to.pieces) > 0 && to.overhang:
		if err := t.cutOverhang(c, to); err != nil {
			return 0, err
		}
		return t.admitTransfer(c)
	case to != nil && len(to.pieces) > 0 && messageFlags(c)&unix.MSG_OOB != 0:
		return 0, t.fallsDue(c, to, "would send urgent data past")
	case from != nil && len(from.pieces) > 0:
		return 0, t.admitReader(c, from)
	}
	return 0, nil
}

func (e *end) barsReaders() bool {
	return e != nil && (e.counter != nil || e.reader != nil && len(e.pieces) > 0)
}

func (e *end) barsWriters() bool { return e != nil && (e.counter != nil || e.writer != nil) }

// wait lets another set finish its call on an end. If that takes long it is waiting for the channel,
// and this one does what it would do then.
func (t *Thread) wait(c *check.Call, e *end, direction tracee.Direction, began time.Time) (calls.Result, error) {
	barred := [...]func() bool{tracee.Reading: e.barsReaders, tracee.Writing: e.barsWriters}[direction]
	deadline := time.Now().Add(task.FastTick / 2)
	err := t.set.Task.Poll(func() bool {
		if !slices.Contains(e.waiters, t) {
			e.waiters = append(e.waiters, t)
		}
		return !barred() || time.Now().After(deadline)
	})
	if err != nil || !barred() {
		return 0, err
	}
	if t.givesUp(c, direction, time.Since(began)) {
		return calls.Failure(unix.EAGAIN), nil
	}
	if result, err := t.napper.Nap(c, task.FastTick); err != nil || !result.Interrupted() {
		return 0, err
	}
	return calls.RestartIfAsked, nil
}

// givesUp reports whether the kernel would now fail a call rather than have it wait.
func (t *Thread) givesUp(c *check.Call, direction tracee.Direction, waited time.Duration) bool {
	fd, sink := descriptors(c.Of(0))
	if direction == tracee.Writing {
		fd = sink
	}
	name, _ := t.leader().ChannelOf(fd)
	own, ok := t.leader().BorrowEnd(fd, name)
	if !ok {
		return false
	}
	defer own.Close()
	return !own.IsReady(direction) && (messageFlags(c)&unix.MSG_DONTWAIT != 0 || own.GivesUpAfter(direction, waited))
}

// admitWithheld puts the pieces of a write where the kernel is about to put their filler. A reader may
// return before the writer does.
func (t *Thread) admitWithheld(c *check.Call, to *end) (calls.Result, error) {
	out, e, fd := t.out, t.out.to, tracee.FD(c.Args()[0])
	if to == e {
		if err := t.clear(c, e); err != nil {
			return 0, err
		}
	}
	name, open := t.leader().ChannelOf(fd)
	switch {
	case !open:
		return calls.Failure(unix.EBADF), nil
	case to != e || t.run.ends[name] != e.peer || messageFlags(c)&unix.MSG_OOB != 0:
		return 0, c.Asked().Excused
	}
	unread, ok := t.unread(e, fd)
	if !ok && !e.name.IsPipe() && e.tail != 0 && len(e.pieces) > 0 {
		// The socket is on its way to another process, or shut down. No transfer has gone unseen since the last count.
		unread, ok = e.tail-e.head, true
	}
	if !ok || e.lost && len(e.pieces) > 0 {
		c.Asked().Excused.Note = "the channel is inside the run, but tandem cannot tell which read would get these bytes"
		return 0, c.Asked().Excused
	}
	out.place = e.head + unread
	e.cutFrom(out.place)
	e.push(out.between(out.head, endless, out.place)...)
	e.writer, e.overhang, e.tail = t, false, 0
	t.run.changed(e)
	return 0, nil
}

// cutOverhang drops the pieces that a killed writer has not sent, before other bytes take their place.
func (t *Thread) cutOverhang(c *check.Call, e *end) error {
	if err := t.clear(c, e); err != nil {
		return err
	}
	t.flight.End()
	_, fd := descriptors(c.Of(0))
	unread, ok := t.unread(e, fd)
	if !ok {
		return t.fallsDue(c, e, "would write to a channel in which tandem has lost count of")
	}
	e.cutFrom(e.head + unread)
	e.overhang = false
	t.run.changed(e)
	return nil
}

// clear waits until no other leader is inside a call on an end.
func (t *Thread) clear(c *check.Call, e *end) error {
	e.counter = t
	t.run.changed(e)
	t.run.onOwing()
	err := t.flight.Pin(c.Of(0), func(leader tracee.TID, made *calls.Call) bool {
		from, to := t.run.endsOf(leader, made)
		return from == e || to == e
	})
	e.counter = nil
	t.run.changed(e)
	return err
}

// unread counts what waits in the end that a descriptor writes to.
func (t *Thread) unread(e *end, fd tracee.FD) (uint64, bool) {
	writing, ok := t.leader().BorrowEnd(fd, e.peer.name)
	if !ok {
		return 0, false
	}
	defer writing.Close()
	if e.name.IsPipe() {
		size, ok := writing.UnreadBytes()
		return size, ok && !writing.MakesPackets()
	}
	if writing.IsDelivered() {
		return 0, true
	}
	reading, ok := t.run.borrow(e)
	if !ok {
		return 0, writing.IsDelivered() // It may just have been closed.
	}
	defer reading.Close()
	if e.messages {
		return reading.UnreadMessages()
	}
	return reading.UnreadBytes()
}

// Returned runs as soon as an attempt has, before the set waits for anything else.
func (t *Thread) Returned(c *check.Call, result calls.Result) {
	if e := t.reading; e != nil {
		t.take(c, e, result)
		t.reading, e.reader = nil, nil
		t.run.changed(e)
	}
	t.got += uint64(max(result, 0))
	if out := t.out; out != nil && out.to.writer == t {
		sent := uint64(max(result, 0))
		if out.messages && !result.Failed() {
			sent = 1 // A sealed batch goes one message at a time.
		}
		out.to.cutFrom(out.place + sent)
		out.head, out.to.writer, out.to.tail = out.head+sent, nil, out.place+sent
		t.run.changed(out.to)
	}
}

// Done follows each call, also one that its threads have not survived.
func (t *Thread) Done() {
	if e := t.reading; e != nil {
		t.reading, e.reader, e.lost = nil, nil, len(e.pieces) > 0
		t.run.changed(e)
	}
	if out := t.out; out != nil {
		if out.to.writer == t {
			out.to.writer, out.to.overhang = nil, true
			t.run.changed(out.to)
		}
		t.run.kept -= out.size
	}
	t.out, t.got, t.due = nil, 0, nil
}
