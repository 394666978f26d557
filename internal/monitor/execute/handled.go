package execute

import (
	"cmp"
	"fmt"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/replica"
)

// Call is a checked call whose threads have all stopped: what a handler gets.
type Call struct {
	*check.Call
	Threads  replica.Group
	executor *Executor
}

// Stop readies a call for a handler.
func (e *Executor) Stop(c *check.Call) (Call, error) {
	threads, err := e.set.Stop()
	return Call{c, threads, e}, err
}

// Leader returns the first of the threads.
func (c Call) Leader() replica.Stopped { return c.Threads.Leader() }

// Refuse stops the run because of this call.
func (c Call) Refuse(what, why string) error { return c.Set().Process().Space().Refuse(what, why) }

// InEach has every replica make the call on itself, and answers it.
func (c Call) InEach() error {
	result, err := c.InAll(c.AsMade)
	switch {
	case err != nil:
		return err
	case result.Interrupted():
		return ErrRestart
	}
	return c.Return(result)
}

// InAll makes some form of the call in every replica and returns the leader's result. The others must
// have succeeded or failed with it.
func (c Call) InAll(build func(*replica.Thread) replica.Request) (calls.Result, error) {
	return MakeInAll(c.Call, build, c.Try)
}

// A Maker has each thread make the call that is built for it, if there is one.
type Maker func(build func(*replica.Thread) replica.Request) (replica.Results, error)

// Try is the Maker for stopped threads.
func (c Call) Try(build func(*replica.Thread) replica.Request) (replica.Results, error) {
	return c.Threads.Try(func(t *replica.Thread) replica.Request { return cmp.Or(build(t), replica.Call(sys.Getpid)) })
}

// MakeInAll is InAll by any Maker. Followers keep the rights that the leader gives up, so they may get memory, or
// lock it, where the leader cannot.
func MakeInAll(c *check.Call, build func(*replica.Thread) replica.Request, try Maker) (calls.Result, error) {
	got, err := try(build)
	if err != nil || got[0].Interrupted() {
		return got[0], err
	}
	var undoing [len(got)]replica.Request
	for r, t := range c.Set().Threads() {
		switch made := build(t); {
		case got[r].Failed() == got[0].Failed():
		case got[0].Failed() && made.Nr == sys.Mmap:
			undoing[r] = replica.Unmap(mem.Span(mem.Addr(made.Args[0]), made.Args[1]))
		case got[0].Failed() && (made.Nr == sys.Mlock || made.Nr == sys.Mlock2 || made.Nr == sys.Mlockall):
		default:
			return 0, fmt.Errorf("%s returned %s in the leader but %s in replica %d; it may have run out of memory or hit a limit",
				c.Row().Name, got[0], got[r], r)
		}
	}
	if undoing != [len(got)]replica.Request{} {
		_, err = try(func(t *replica.Thread) replica.Request { return undoing[t.Index()] })
	}
	return got[0], err
}

// Wait has the leader make a call in this one's place that may block for any length of time.
func (c Call) Wait(r replica.Request) (calls.Result, error) {
	return leaderCall{c.executor, c.Call, c.Leader()}.attempt(r)
}

// IsSignalled follows a Wait that was interrupted. It reports whether that was for a signal which the program heeds.
func (c Call) IsSignalled() (bool, error) {
	c.executor.signals.Expect()
	heeded, err := c.executor.signals.Heeded()
	if !heeded && err == nil {
		err = c.executor.around.BeforeRetry()
	}
	return heeded, err
}

// ReturnThrough answers a call that stores its result where an argument points.
func (c Call) ReturnThrough(arg int, store func(*replica.Thread, mem.Addr) bool) error {
	stored := store(c.Set().Leader(), mem.Addr(c.Args()[arg]))
	for _, t := range c.Set().Followers() {
		if own := c.Of(t.Index()).Args[arg]; store(t, mem.Addr(own)) != stored {
			return c.Mismatch(&calls.Difference{Arg: arg, Replica: t.Index(), What: "is writable in only some replicas",
				LeaderValue: c.Args()[arg], FollowerValue: own})
		}
	}
	if !stored {
		return c.Fail(unix.EFAULT)
	}
	return c.Return(0)
}

// ReturnPointer is ReturnThrough for each replica's counterpart of one of the leader's addresses.
func (c Call) ReturnPointer(arg int, leaders mem.Addr) error {
	return c.ReturnThrough(arg, func(t *replica.Thread, at mem.Addr) bool { return t.ABI().StoreWord(t, at, uint64(t.Own(leaders))) })
}
