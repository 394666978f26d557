// Package channels lets replicas send different bytes over a pipe or socket pair that never leaves the
// run. Each replica's reader then gets that replica's own.
//
// Those bytes never enter the kernel. The monitor keeps them, and the leader sends filler in their place,
// so whatever way out there may be, it carries nothing that a replica has chosen. Their comparison is
// owed until they are read, and falls due if they could leave otherwise.
//
// A channel costs nothing while it holds no such bytes. A write of some first has all other calls on the
// channel come out of the kernel, and counts what is ahead of it. Until they have been read, readers then
// go one at a time, so that the monitor knows who has got which.
package channels

import (
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/inflight"
	"tandem/internal/tracee"
)

// Run holds the channels that were made inside a run, and have not left it.
type Run struct {
	policy  calls.Policy
	flights *inflight.Calls
	onOwing func()

	ends   map[tracee.ChannelName]*end
	active map[*end]struct{} // those whose calls the monitor must see
	kept   int               // bytes of the monitor's memory

	sweepAt int // that many ends
	swept   time.Time
}

// New returns none. onOwing runs when Any may have become true.
func New(policy calls.Policy, flights *inflight.Calls, onOwing func()) *Run {
	return &Run{policy: policy, flights: flights, onOwing: onOwing, ends: map[tracee.ChannelName]*end{}, active: map[*end]struct{}{}, sweepAt: fewEnds}
}

// An end is a pipe, or one socket of a pair, with what waits to be read from it.
type end struct {
	name tracee.ChannelName
	peer *end // which gets what is written to it: for a pipe, itself
	queue

	// Who has it to themselves:
	counter *Thread // while it waits to count what is unread
	writer  *Thread // while it writes withheld bytes
	reader  *Thread
	waiters []*Thread

	holder     holder            // where it was last found
	passengers map[*end]struct{} // ends that have been sent to it, and may be there still
	missed     int               // sweeps in a row that have not found it
}

// holder is a descriptor of some leader.
type holder struct {
	thread tracee.TID
	fd     tracee.FD
}

// Any reports whether the monitor must see every read and write, since some may be on such a channel.
func (r *Run) Any() bool { return len(r.active) > 0 }

// Watches reports whether a descriptor is for one.
func (r *Run) Watches(leader tracee.TID, fd tracee.FD) bool {
	if !r.Any() {
		return false
	}
	e := r.find(leader, fd)
	return e != nil && (e.isActive() || e.peer.isActive())
}

func (e *end) isActive() bool { return len(e.pieces) > 0 || e.counter != nil || e.writer != nil }

// changed follows any change to who has an end, or to what waits in it.
func (r *Run) changed(e *end) {
	if delete(r.active, e); e.isActive() {
		r.active[e] = struct{}{}
	}
	r.kept += e.size - e.charged
	e.charged = e.size
	for _, t := range e.waiters {
		t.set.Task.Wake()
	}
	e.waiters = nil
}

func (r *Run) find(leader tracee.TID, fd tracee.FD) *end {
	if len(r.ends) == 0 {
		return nil
	}
	name, _ := leader.ChannelOf(fd)
	return r.ends[name]
}

// Made notes the channel that a call has just made.
func (r *Run) Made(c *check.Call) {
	args, pairAt, messages := c.Args(), 0, false
	if c.Nr() == sys.Socketpair {
		if int32(args[0]) != unix.AF_UNIX {
			return
		}
		pairAt, messages = 3, int32(args[1])&^(unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK) != unix.SOCK_STREAM
	}
	leader := c.Set().Leader()
	pair, _ := mem.Load[[2]tracee.FD](leader, mem.Addr(args[pairAt]))
	var made [2]*end
	for i, fd := range pair {
		name, _ := leader.ID().ChannelOf(fd)
		if name == "" || name.IsPipe() != (pairAt == 0) || r.ends[name] != nil {
			return // Another thread has closed it already.
		}
		made[i] = &end{name: name, queue: queue{messages: messages}, holder: holder{leader.ID(), fd}}
	}
	if made[0].name == made[1].name {
		made[1] = made[0]
	} else if pairAt == 0 {
		return
	}
	for i, e := range made {
		e.peer, r.ends[e.name] = made[1-i], e
	}
	if len(r.ends) >= r.sweepAt {
		r.sweep()
	}
}

// borrow finds a descriptor for an end, in whichever process has one.
func (r *Run) borrow(e *end) (tracee.End, bool) {
	if own, ok := e.holder.thread.BorrowEnd(e.holder.fd, e.name); ok {
		return own, true
	}
	for thread := range r.flights.Tables() {
		if fd, ok := thread.Channels()[e.name]; ok {
			e.holder = holder{thread, fd}
			return thread.BorrowEnd(fd, e.name)
		}
	}
	return 0, false
}
