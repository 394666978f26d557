package mapping

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// mlockall leaves out tandem's own memory, which would exceed the program's limit.
func (c change) mlockall() error {
	flags := uint64(uint32(c.Args()[0]))
	isCurrent, isFuture := flags&unix.MCL_CURRENT != 0, flags&unix.MCL_FUTURE != 0
	forFuture := replica.Call(sys.Mlockall, flags&^unix.MCL_CURRENT)
	if isCurrent {
		forFuture.Args[0] |= unix.MCL_FUTURE // That has the kernel check the other flags, and the right to lock.
	}
	result, err := c.InAll(func(*replica.Thread) replica.Request { return forFuture })
	if err == nil && result == 0 && isCurrent {
		result, err = c.lockCurrent(isFuture, flags&unix.MCL_ONFAULT != 0)
	}
	if result == 0 {
		c.Set().Process().LocksFuture = isFuture
	}
	if err != nil {
		return err
	}
	return c.Return(result)
}

func (c change) lockCurrent(keepsFuture, onFault bool) (result calls.Result, err error) {
	if !keepsFuture {
		err = c.unlockAll()
	}
	for t := range c.Threads.All() {
		if err == nil && result == 0 {
			result, err = c.lockIn(t, onFault)
		}
	}
	if err != nil || result == 0 {
		return result, err
	}
	return calls.Failure(unix.ENOMEM), c.unlockAll()
}

func (c change) lockIn(t replica.Stopped, onFault bool) (calls.Result, error) {
	const mlockOnFault = 1
	all, err := t.ID().Mappings()
	all = slices.DeleteFunc(all, func(m tracee.Mapping) bool { return c.space.Layout.IsHidden(m.Range) || m.Start > c.userLimit() })
	for i := 0; i < len(all) && err == nil; i++ {
		// Only the first call can fail for the limit alone. Like mlockall, the second passes over pages that cannot be had.
		var result calls.Result
		at, size := uint64(all[i].Start), all[i].Size()
		if result, err = t.Try(replica.Call(sys.Mlock2, at, size, mlockOnFault)); result.Failed() && all[i].Perms[:3] != "---" {
			return result, err
		}
		if !onFault && err == nil {
			_, err = t.Try(replica.Call(sys.Mlock, at, size))
		}
	}
	return 0, err
}

func (c change) unlockAll() error {
	c.Set().Process().LocksFuture = false
	return c.Threads.Do(func(*replica.Thread) replica.Request { return replica.Call(sys.Munlockall) })
}

func (c change) munlockall() error {
	if err := c.unlockAll(); err != nil {
		return err
	}
	return c.Return(0)
}
