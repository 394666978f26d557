package futex

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// The priority-inheritance futex commands.
const (
	lockCommand   = 6
	unlockCommand = 7
	tryCommand    = 8
	lock2Command  = 13
)

// inherit emulates priority-inheritance futexes with sync ops and plain waits, because the kernel
// would write the word in the leader only. The mutex works, but lends no priority.
func (t *Thread) inherit(c execute.Call, command uint32) error {
	args := c.Args()
	word, private := mem.Addr(args[0]), args[1]&tracee.FutexPrivate
	for r := 1; r < c.Threads.Len(); r++ {
		if own := c.Of(r).Args[0]; !t.set.Process().Space().Same(word, r, mem.Addr(own)) {
			return c.Mismatch(&calls.Difference{Replica: r, What: "names a different word", LeaderValue: args[0], FollowerValue: own})
		}
	}
	if command != unlockCommand && command != tryCommand && args[3] != 0 {
		if errno := c.Dialect().CheckTimeout(c.Leader(), mem.Addr(args[3])); errno != 0 {
			return c.Fail(errno)
		}
	}
	if word%4 != 0 && command != unlockCommand {
		return c.Fail(unix.EINVAL)
	}
	value, ok := mem.Load[uint32](c.Leader(), word)
	if !ok {
		return c.Fail(unix.EFAULT)
	}
	// Only the thread itself changes whether it is the owner.
	if command == unlockCommand && value&owner != uint32(c.Leader().ID()) {
		return c.Fail(unix.EPERM)
	}
	switch command {
	case unlockCommand:
		return t.unlockPI(c, word, private)
	case tryCommand:
		return t.lockPI(c, word, nil)
	case lockCommand:
		args[1] |= tracee.FutexRealtime
	}
	const anyBit = 1<<32 - 1
	wait := replica.Call(sys.Futex, args[0], tracee.FutexWaitBitset|args[1]&(tracee.FutexPrivate|tracee.FutexRealtime), 0, args[3], 0, anyBit)
	wait.Dialect = c.Dialect()
	return t.lockPI(c, word, &wait)
}

// lockPI takes the mutex. If wait is nil, it only tries.
func (t *Thread) lockPI(c execute.Call, word mem.Addr, wait *replica.Request) error {
	self := uint32(c.Leader().ID())
	// A thread that has slept cannot know that it was the only one.
	var others uint32
	for {
		var found uint32
		writable, err := t.tryUpdate(word, 0, func(old uint32) (uint32, bool) {
			if found = old; old&owner == 0 {
				return old | self | others, true
			}
			return old | waiters, wait != nil && old&owner != self
		})
		switch holder := found & owner; {
		case err != nil:
			return err
		case !writable:
			return c.Fail(unix.EFAULT)
		case holder == 0:
			return c.Return(0)
		case holder == self:
			return c.Fail(unix.EDEADLK)
		case wait == nil:
			return c.Fail(unix.EAGAIN)
		}
		wait.Args[2], others = uint64(found|waiters), waiters
		result, err := c.Wait(*wait)
		switch {
		case err != nil:
			return err
		case result.Interrupted():
			return execute.ErrRestart
		case result.Failed() && result.Errno() != unix.EAGAIN:
			return c.Return(result)
		}
	}
}

func (t *Thread) unlockPI(c execute.Call, word mem.Addr, private uint64) error {
	self, owned := uint32(c.Leader().ID()), false
	err := t.update(word, self|waiters, func(old uint32) (uint32, bool) {
		owned = old&owner == self
		return 0, owned
	})
	if err != nil {
		return err
	}
	if !owned {
		return c.Fail(unix.EPERM)
	}
	if err := t.wakeOne(word, private); err != nil {
		return err
	}
	return c.Return(0)
}
