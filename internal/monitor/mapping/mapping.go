// Package mapping handles the calls that change those of a program's mappings on which the replicas must
// agree. The layout chooses every address, each replica maps its own counterpart, and the space keeps the records.
package mapping

import (
	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/passfd"
	"tandem/internal/monitor/space"
)

// Mapper handles those of one set.
type Mapper struct {
	policy  calls.Policy
	channel *passfd.Channel
	loan    loan
}

// New returns the mapper of a set.
func New(policy calls.Policy, channel *passfd.Channel) *Mapper {
	return &Mapper{policy: policy, channel: channel}
}

// change is one call on its way through the mapper, with the lock of its space held.
type change struct {
	*Mapper
	execute.Call
	space *space.Space
}

var handlers = map[calls.Number]func(change) error{
	sys.Mmap: change.mmap, sys.Munmap: change.munmap, sys.Mremap: change.mremap, sys.Mprotect: change.mprotect,
	sys.Shmat: change.shmat, sys.Shmdt: change.shmdt, sys.Mlockall: change.mlockall, sys.Munlockall: change.munlockall,
}

// Handles reports whether a call is one for Handle.
func Handles(nr calls.Number) bool { return handlers[nr] != nil }

// Handle makes the call in every replica, and answers it.
func (m *Mapper) Handle(c execute.Call) error {
	return c.Set().Locked(func() error { return handlers[c.Nr()](change{m, c, space.Of(c.Set().Process())}) })
}

// rangeAt is the range that a call names by an address and the length that follows it.
func rangeAt(args calls.Args, arg int) mem.Range {
	return mem.Span(mem.Addr(args[arg]), mem.PageUp(args[arg+1]))
}

func (c change) userLimit() mem.Addr { return c.Leader().ABI().UserLimit }

// checkRange refuses a call that would change memory that is not the program's.
func (c change) checkRange(name string, r mem.Range) error {
	if c.space.Layout.Standing(r) == layout.Forbidden {
		return c.Refuse(name+" of "+r.Start.String()+" to "+r.End.String(), "that range reaches into tandem's own memory or another replica's")
	}
	// A follower may name another place than the leader only within its own memory.
	for _, t := range c.Set().Followers() {
		if l, own := c.space.Layout, t.OwnRange(r); l.Own(0).MayName(r.Start) && own.Start != l.Translate(r.Start, t.Index()) &&
			(own.Start%mem.PageSize != r.Start%mem.PageSize || !l.Own(t.Index()).Covers(own)) {
			return c.Mismatch(&calls.Difference{Replica: t.Index(), What: "names a different place in memory", LeaderValue: uint64(r.Start), FollowerValue: uint64(own.Start)})
		}
	}
	return nil
}

// noteAddresses announces memory that would be at the same addresses in every replica.
func (c change) noteAddresses(r mem.Range) error {
	if l := c.space.Layout; l.Level() != layout.Full || l.Standing(r) != layout.Common {
		return nil
	}
	return c.space.Record.Weaken(c.space.Program + " maps memory at a fixed address, which is the same in every replica")
}

// eachOwn applies a change to each replica's record of its own memory. The call has named an address at or
// near the range, and only that has a known counterpart.
func (c change) eachOwn(named mem.Addr, r mem.Range, apply func(*layout.Own, mem.Range)) {
	for _, t := range c.Set().Threads() {
		apply(c.space.Layout.Own(t.Index()), r.Shifted(t.Own(named)-named))
	}
}

// isVacantInEach reports whether every replica's own memory has room at a range, which is as for eachOwn.
func (c change) isVacantInEach(named mem.Addr, r mem.Range) bool {
	vacant := true
	c.eachOwn(named, r, func(own *layout.Own, r mem.Range) { vacant = vacant && own.Vacant(r) })
	return vacant
}

// claim records a mapping at an address that the program may have chosen.
func (c change) claim(r mem.Range) {
	c.space.Layout.Claim(r)
	c.eachOwn(r.Start, r, (*layout.Own).Claim)
	c.eachOwn(r.Start, r, (*layout.Own).Agree)
}

func (c change) unmapped(named mem.Addr, r mem.Range) error {
	err := c.space.Forget(c.Threads, r)
	c.space.Layout.Release(r)
	c.eachOwn(named, r, (*layout.Own).Release)
	return err
}
