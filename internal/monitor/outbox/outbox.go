// Package outbox holds deferred writes: those that the leader has been told are done, and that wait for the
// followers to ask for the same. Each is made the moment that the last follower has, so to other threads and to
// the outside it is a call that took a while. Only its own thread is further on, and target.go keeps that from telling.
package outbox

import (
	"slices"

	"tandem/internal/monitor/check"
	"tandem/internal/monitor/task"
	"tandem/internal/tracee"
)

// Run holds those of all processes. The zero value has none.
type Run struct {
	waiting []*Write // oldest first
	mapped  mappedFiles
	bytes   []byte   // of the one that is being made
	rooms   [][]byte // that no thread is using
}

// mostWaiting bounds the search among them.
const mostWaiting = 256

// Any reports whether there is one.
func (r *Run) Any() bool { return len(r.waiting) > 0 }

func (r *Run) takeRoom() (room []byte) {
	last := len(r.rooms) - 1
	if last < 0 {
		return make([]byte, roomSize)
	}
	room, r.rooms = r.rooms[last], r.rooms[:last]
	return room
}

// Process is one process's part.
type Process struct {
	run     *Run
	waiting int
	closers []*task.Task // whose calls keep any more from being deferred
}

// NewProcess returns one with none.
func (r *Run) NewProcess() *Process { return &Process{run: r} }

// Emptied runs a call that may end the process, or change what its descriptors stand for, once none waits.
func (p *Process) Emptied(own *task.Task, run func() error) error {
	p.closers = append(p.closers, own)
	defer func() {
		i := slices.Index(p.closers, own)
		p.closers = slices.Delete(p.closers, i, i+1)
	}()
	if p.waiting > 0 {
		if err := own.WaitUntil(func() bool { return p.waiting == 0 }); err != nil {
			return err
		}
	}
	return run()
}

// Write is one of them.
type Write struct {
	check.Deferred
	Target
	slack uint64 // how many more bytes for its file may be deferred
}

// Thread is one set's part.
type Thread struct {
	process *Process
	// writes[made:added] wait, and the rest are there to be used again.
	writes      []*Write
	made, added int
	room        []byte // for their copies
	used        uint64
	backoffs    [16]backoff // by descriptor
}

// backoff gives a descriptor whose writes are turned down another try less and less often.
type backoff struct{ refusals, skips uint8 }

func (t *Thread) backoffOf(fd tracee.FD) *backoff { return &t.backoffs[uint(fd)%uint(len(t.backoffs))] }

const (
	// roomSize bounds the copies that a thread makes between two rendezvous.
	roomSize = 256 << 10
	// mostCopied bounds one of them, with its iovecs and padding.
	mostCopied = MostPerConnection + 12<<10
)

// NewThread returns that of a set.
func (p *Process) NewThread() *Thread { return &Thread{process: p} }

// Run returns the one that it belongs to.
func (t *Thread) Run() *Run { return t.process.run }

// MayTry reports whether the leader's write is worth offering to Add. It counts as turned down unless that takes it.
func (t *Thread) MayTry(fd tracee.FD) bool {
	const mostRefusals = 7
	b := t.backoffOf(fd)
	switch p := t.process; {
	case len(p.closers) > 0 || len(p.run.waiting) >= mostWaiting || t.used+mostCopied > roomSize:
		return false
	case b.skips > 0:
		b.skips--
		return false
	}
	b.refusals = min(b.refusals+1, mostRefusals)
	b.skips = 1 << b.refusals >> 2
	return true
}

// Add defers a write, unless the kernel might not take all of it. Then it returns nil.
func (t *Thread) Add(checker *check.Checker, asked check.Asked, to Target) *Write {
	run := t.Run()
	slack := run.slackOf(to)
	if slack == 0 {
		return nil
	}
	if t.room == nil {
		t.room = run.takeRoom()
	}
	if t.added == len(t.writes) {
		t.writes = append(t.writes, new(Write))
	}
	w := t.writes[t.added]
	if !checker.Defer(asked, &w.Deferred, t.room[t.used:][:mostCopied]) || w.Length() > slack {
		if t.added == 0 {
			t.Clear()
		}
		return nil
	}
	w.Target, w.slack = to, slack-w.Length()
	t.added, t.used, *t.backoffOf(to.FD) = t.added+1, t.used+w.Used(), backoff{}
	t.process.waiting++
	run.waiting = append(run.waiting, w)
	return w
}

// Oldest returns the write that is to be made next, or nil.
func (t *Thread) Oldest() *Write {
	if t.made == t.added {
		return nil
	}
	return t.writes[t.made]
}

// Make makes the writes that every follower has confirmed. send gets the bytes of each.
func (t *Thread) Make(send func(*Write, []byte) error) error {
	for run := t.Run(); t.Oldest() != nil && t.Oldest().IsConfirmed(); {
		w := t.Oldest()
		run.bytes, _ = w.AppendBytes(run.bytes[:0])
		t.removeOldest()
		if err := send(w, run.bytes); err != nil {
			return err
		}
	}
	return nil
}

func (t *Thread) removeOldest() {
	p := t.process
	i := slices.Index(p.run.waiting, t.Oldest())
	p.run.waiting = slices.Delete(p.run.waiting, i, i+1)
	t.made++
	if p.waiting--; p.waiting == 0 {
		for _, closer := range p.closers {
			closer.Wake()
		}
	}
}

// Clear runs at a rendezvous, when all have been made, and for a set that has been killed. Theirs never will be.
func (t *Thread) Clear() {
	for t.Oldest() != nil {
		t.removeOldest()
	}
	if run := t.Run(); t.room != nil {
		run.rooms = append(run.rooms, t.room)
	}
	t.made, t.added, t.room, t.used = 0, 0, nil, 0
}
