package aio

import (
	"encoding/binary"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// An event holds each replica's struct io_event.
type event [layout.MaxReplicas]struct {
	Data    uint64
	Request mem.Addr
	Result  calls.Result
	_       uint64
}

// collect answers io_getevents.
func (x *context) collect(c execute.Call) error {
	const eventsArg, timeoutArg = 3, 4
	args := c.Args()
	least, most := int64(args[1]), int64(args[2])
	limit, isTimed := c.Dialect().LoadTimeout(c.Leader(), mem.Addr(args[timeoutArg]))
	if args[timeoutArg] != 0 && c.Dialect().CheckTimeout(c.Leader(), mem.Addr(args[timeoutArg])) == unix.EFAULT {
		return c.Fail(unix.EFAULT)
	}
	if least < 0 || least > most {
		return c.Fail(unix.EINVAL)
	}
	signalled := false
	for deadline := time.Now().Add(limit); int64(len(x.events)) < least && !x.destroyed && !signalled; {
		left := time.Until(deadline)
		if !isTimed {
			left = time.Hour
		} else if left <= 0 {
			break
		}
		var err error
		if signalled, err = x.wait(c, left); err != nil {
			return err
		}
	}
	taken := x.events[:min(int64(len(x.events)), most)]
	switch {
	case len(taken) > 0:
	case x.destroyed:
		return c.Fail(unix.EINVAL)
	case signalled:
		return c.Fail(unix.EINTR)
	}
	err := c.ReturnThrough(eventsArg, func(t *replica.Thread, at mem.Addr) bool {
		var raw []byte
		for _, e := range taken {
			raw, _ = binary.Append(raw, binary.LittleEndian, e[t.Index()]) // It has a fixed size.
		}
		return t.Write(at, raw) == len(raw)
	})
	if err != nil || c.Result().Failed() {
		return err
	}
	x.events = x.events[len(taken):]
	return c.Return(calls.Result(len(taken)))
}

// wait has the leader sleep until the context changes, and reports whether a signal has come for the program.
func (x *context) wait(c execute.Call, longest time.Duration) (signalled bool, err error) {
	x.waiters++
	defer func() { x.waiters-- }()
	var result calls.Result
	seen := x.changes
	err = c.WithSealed(guest.Native.Timespec(longest), func(at mem.Addr) (err error) {
		result, err = c.Wait(replica.Call(sys.Futex, uint64(x.word()), tracee.FutexWait|tracee.FutexPrivate, uint64(seen), uint64(at)))
		return err
	})
	switch {
	case err != nil:
		return false, err
	case result.Interrupted():
		return c.IsSignalled()
	case result.Errno() == unix.EFAULT || result.Errno() == unix.EAGAIN && seen == x.changes:
		x.destroyed = true // The program has unmapped the page, or written over it.
	}
	return false, nil
}
