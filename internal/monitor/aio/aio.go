// Package aio stands in for the kernel's asynchronous input and output, which would use the leader's buffers
// after they have been compared. Each request is made as an ordinary call while it is submitted, as the kernel
// itself does with most files, and its event waits here.
package aio

import (
	"math"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/tracee"
)

// Contexts holds those of one address space, by the leader's name for each.
type Contexts map[mem.Addr]*context

// A context is named by the address of a page. That is blank, so libaio does not take it for the kernel's ring.
type context struct {
	page      mem.Addr
	room      int // for events
	events    []event
	changes   uint32 // the leader has a copy in that page, and waits on that
	waiters   int
	destroyed bool
}

// A Maker compares a call of each replica's, and has the leader make it.
type Maker func([]calls.Call) (calls.Result, error)

// Handles reports whether a call is one for Handle.
func Handles(nr calls.Number) bool {
	return nr == sys.IoSetup || nr == sys.IoDestroy || nr == sys.IoSubmit || nr == sys.IoCancel || nr == sys.IoGetevents
}

// Handle answers a call.
func (all Contexts) Handle(c execute.Call, run Maker) error {
	if c.Nr() == sys.IoSetup {
		return c.Set().Locked(func() error { return all.setUp(c) })
	}
	x := all[mem.Addr(c.Args()[0])]
	if _, readable := mem.Load[uint32](c.Leader(), mem.Addr(c.Args()[1])); c.Nr() == sys.IoCancel && !readable {
		return c.Fail(unix.EFAULT)
	}
	switch {
	case x == nil || c.Nr() == sys.IoCancel: // Every request has ended.
		return c.Fail(unix.EINVAL)
	case c.Nr() == sys.IoSubmit:
		return x.submit(c, run)
	case c.Nr() == sys.IoGetevents:
		return x.collect(c)
	}
	delete(all, x.page)
	x.destroyed = true
	if err := x.announce(c); err != nil {
		return err
	}
	return c.Set().Locked(func() error { return x.unmap(c, 0) })
}

func (all Contexts) setUp(c execute.Call) error {
	// These are the kernel's usual limit for the machine, the least that it gives, and the most that it can count.
	const mostEvents, leastRoom, countable = 1 << 16, 127, 0x10000000 / 32 / 2
	wanted := int(uint32(c.Args()[0]))
	switch old, ok := c.Leader().ABI().LoadPointer(c.Leader(), mem.Addr(c.Args()[1])); {
	case !ok:
		return c.Fail(unix.EFAULT)
	case old != 0 || wanted == 0 || wanted > countable && wanted <= math.MaxInt32:
		return c.Fail(unix.EINVAL)
	case wanted+all.room()/2 > mostEvents:
		return c.Fail(unix.EAGAIN)
	}
	page, ok := space.Of(c.Set().Process()).Layout.Place(layout.Request{Size: mem.PageSize})
	if !ok {
		return c.Fail(unix.ENOMEM)
	}
	x := &context{page: page, room: max(2*wanted, leastRoom)}
	err := c.Threads.Do(func(t *replica.Thread) replica.Request {
		return replica.MapFresh(mem.Span(t.Own(page), mem.PageSize), replica.ReadWrite, 0)
	})
	if err == nil {
		err = c.ReturnThrough(1, func(t *replica.Thread, at mem.Addr) bool { return t.ABI().StoreWord(t, at, uint64(t.Own(page))) })
	}
	if err != nil {
		return err
	}
	if c.Result().Failed() {
		return x.unmap(c, c.Result())
	}
	all[page] = x
	return nil
}

func (all Contexts) room() (events int) {
	for _, x := range all {
		events += x.room
	}
	return events
}

func (x *context) unmap(c execute.Call, answer calls.Result) error {
	page := mem.Span(x.page, mem.PageSize)
	space.Of(c.Set().Process()).Layout.Release(page)
	c.Answer(answer)
	return c.Threads.Do(func(t *replica.Thread) replica.Request { return replica.Unmap(t.OwnRange(page)) })
}

func (x *context) word() mem.Addr { return x.page + mem.PageSize/2 }

// announce wakes the threads that wait for events.
func (x *context) announce(c execute.Call) error {
	if x.waiters == 0 {
		return nil
	}
	x.changes++
	mem.Store(c.Leader(), x.word(), x.changes)
	_, err := c.Leader().Try(replica.Call(sys.Futex, uint64(x.word()), tracee.FutexWake|tracee.FutexPrivate, math.MaxInt32))
	return err
}
