package held

import (
	"slices"

	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// numbers is what is known of which descriptors a process has. The leader closes none without the
// monitor's knowing, and makes none but between BeginCreating and EndCreating.
type numbers struct {
	taken []bool      // it has these, or the monitor holds them
	free  []tracee.FD // and not these
	// closing holds those that a leader is to close, at a moment that the monitor does not know.
	closing []tracee.FD
}

const (
	// spare is how many numbers a hand-over needs beside the file's own.
	spare = 2
	// These bound what is remembered.
	mostTaken, mostFree = 1 << 20, 16
)

func (n *numbers) isFree(leader tracee.TID, fd tracee.FD) bool {
	switch {
	case slices.Contains(n.free, fd):
		return true
	case !leader.HasOpen(fd):
		n.release(fd)
		return true
	case !slices.Contains(n.closing, fd):
		n.take(fd)
	}
	return false
}

// Next returns the number that the kernel would give a new descriptor. limit is the leader's.
func (t *Table) Next(set *replica.Set, limit uint64) (tracee.FD, bool) {
	n, leader := &t.numbers, set.Leader().ID()
	top := tracee.FD(min(limit, mostTaken)) - spare
	for fd := tracee.FD(0); fd < top; fd++ {
		if int(fd) < len(n.taken) && n.taken[fd] || t.isKeptFrom(set, fd) || !n.isFree(leader, fd) {
			continue
		}
		for last := top; last < top+spare; last++ {
			if int(last) < len(n.taken) && n.taken[last] || !n.isFree(leader, last) {
				return 0, false
			}
		}
		return fd, true
	}
	return 0, false
}

func (n *numbers) take(fd tracee.FD) {
	if missing := int(fd) + 1 - len(n.taken); missing > 0 {
		n.taken = append(n.taken, make([]bool, missing)...)
	}
	n.taken[fd] = true
	if i := slices.Index(n.free, fd); i >= 0 {
		n.free = slices.Delete(n.free, i, i+1)
	}
}

func (n *numbers) release(fd tracee.FD) {
	n.doubt(fd)
	if len(n.free) < mostFree {
		n.free = append(n.free, fd)
	}
}

func (n *numbers) doubt(fd tracee.FD) {
	if fd >= 0 && int(fd) < len(n.taken) {
		n.taken[fd] = false
	}
}

func (n *numbers) doubtFree() { n.free = n.free[:0] }

// Closing runs before the leader closes a descriptor.
func (n *numbers) Closing(fd tracee.FD) {
	n.doubt(fd)
	n.closing = append(n.closing, fd)
}

// Closed runs once it is known to have done so.
func (n *numbers) Closed(fd tracee.FD) {
	if i := slices.Index(n.closing, fd); i >= 0 {
		n.closing = slices.Delete(n.closing, i, i+1)
	}
}

// IsClosing reports whether a descriptor is between the two.
func (n *numbers) IsClosing(fd tracee.FD) bool { return slices.Contains(n.closing, fd) }

// ClosingAny runs before a call that may close any, and that needs Numbers.
func (n *numbers) ClosingAny() { n.taken = nil }
