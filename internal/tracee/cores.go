package tracee

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Yield lets another thread have this core.
func Yield() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

// Cores is a set of processor cores.
type Cores unix.CPUSet

// Cores returns those that a thread may run on, or none if it has ended.
func (t TID) Cores() (c Cores) {
	_ = unix.SchedGetaffinity(int(t), (*unix.CPUSet)(&c))
	return c
}

// Confine lets a thread run only on some cores, if it can. Nothing depends on that but speed.
func (t TID) Confine(c Cores) { _ = unix.SchedSetaffinity(int(t), (*unix.CPUSet)(&c)) }

// Count returns the size of the set.
func (c Cores) Count() int { return (*unix.CPUSet)(&c).Count() }

// Deal hands out the cores in turn, until every core and every share has been reached.
func (c Cores) Deal(shares int) []Cores {
	var ids []int
	for id := 0; len(ids) < c.Count(); id++ {
		if (*unix.CPUSet)(&c).IsSet(id) {
			ids = append(ids, id)
		}
	}
	dealt := make([]Cores, shares)
	for i := range max(shares, len(ids)) {
		(*unix.CPUSet)(&dealt[i%shares]).Set(ids[i%len(ids)])
	}
	return dealt
}

// Caller stands for the calling thread in Cores and Confine.
const Caller TID = 0

// CurrentCore returns the one that the caller runs on.
func CurrentCore() (c Cores) {
	var core uint32
	_, _, _ = unix.RawSyscall(unix.SYS_GETCPU, uintptr(unsafe.Pointer(&core)), 0, 0) // Only a bad pointer fails.
	(*unix.CPUSet)(&c).Set(int(core))
	return c
}

// Without returns the cores that are not among the others.
func (c Cores) Without(others Cores) Cores {
	for i := range c {
		c[i] &^= others[i]
	}
	return c
}

// SetMeek says whether a thread that wakes up is to let the one that is running go on. Nothing depends on that but speed.
func (t TID) SetMeek(meek bool) {
	from, to := uint32(unix.SCHED_BATCH), uint32(unix.SCHED_NORMAL)
	if meek {
		from, to = to, from
	}
	if attr, err := unix.SchedGetAttr(int(t), 0); err == nil && attr.Policy == from {
		attr.Policy = to
		_ = unix.SchedSetAttr(int(t), attr, 0)
	}
}
