// Package private makes the calls by which a replica grows and trims its heap and its anonymous memory.
// Nothing outside can see those, so except under the strict policy they need no agreement: a program that
// hashes whole pointers allocates a little differently in each replica.
package private

import (
	"fmt"
	"slices"
	"time"

	"tandem/internal/calls"
	"tandem/internal/layout"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
)

// Filters are the program's own.
type Filters interface {
	// Allow reports whether they let a thread make the call that it has stopped at.
	Allow(replica.Stopped) bool
	// Passes is Allow for a call whose place is not known.
	Passes(*calls.Call) bool
}

// Thread makes those of one set. It implements lockstep.Private.
type Thread struct {
	set     *replica.Set
	filters Filters

	passed time.Time // when something first waited for the set at a private call, since its last other one
}

// NewThread returns that of a set.
func NewThread(set *replica.Set, filters Filters) *Thread { return &Thread{set: set, filters: filters} }

func (p *Thread) space() *space.Space { return space.Of(p.set.Process()) }

// IsPrivate reports whether a thread may make the call that it has stopped at without the others.
func (p *Thread) IsPrivate(t replica.Stopped) bool {
	_, private := parse(t)
	return private && p.space().PrivateMemory && p.filters.Allow(t)
}

// HasErrand is IsPrivate for a thread that has posted its call, and is to stay out of a stop.
func (p *Thread) HasErrand(t *replica.Thread) bool {
	_, private := parseErrand(t)
	made := t.Call()
	return private && p.space().PrivateMemory && p.filters.Passes(&made)
}

// Reserved returns the kinds of call that the threads must not make in process.
func (p *Thread) Reserved() calls.Kinds {
	if p.space().Layout.Own(0).IsAllPrivate() {
		return 0
	}
	return calls.Discards // Some pages may hold patches.
}

// Meet implements lockstep.Private.
func (p *Thread) Meet() bool { return !p.space().GrowsApart() }

// Alike implements lockstep.Private.
func (p *Thread) Alike() bool {
	leaders, l := decode(p.set.Leader().Call()), p.space().Layout
	return !slices.ContainsFunc(p.set.Followers(), func(t *replica.Thread) bool {
		own := decode(t.Call())
		own.hint = l.Translate(leaders.hint, t.Index())
		return own != leaders.in(l, t.Index())
	})
}

// Serve implements lockstep.Private.
func (p *Thread) Serve(index int) error {
	sp := p.space()
	sp.GrowApart()
	return p.set.Locked(func() error {
		t := p.set.Threads()[index]
		// Another thread may have changed that memory while this one waited.
		asked, private := parseErrand(t)
		try := t.Errand
		if !t.IsPosted() {
			alone, err := p.set.StopOne(index)
			if err != nil {
				return err
			}
			asked, private = parse(alone.Leader())
			try = alone.Leader().Try
		}
		if t.Arrival().Private = private; !private {
			return nil
		}
		c := p.plan(asked, index)
		var result calls.Result
		if c.isCall() {
			var err error
			if result, err = try(c.request); err != nil {
				return err
			}
		}
		p.answer(t, c.finish(result))
		return nil
	})
}

func (p *Thread) plan(asked call, replica int) change {
	planned := asked.plan(p.space().Layout.Own(replica))
	if planned.lacks != 0 {
		p.space().NoteNoRoom(planned.lacks)
	}
	return planned
}

func (p *Thread) answer(t *replica.Thread, result calls.Result) {
	run := p.space().Record
	if t.IsLeader() {
		run.Report.Stats.CallsMonitored++
	}
	if made := t.Call(); run.Trace != nil {
		p.set.Trace(fmt.Sprintf("replica %d alone: %s = %s", t.Index(), calls.Lookup(&made).Format(&made), result))
	}
	t.Answer(result)
}

// ServeAll makes a call that the replicas have agreed on, and answers it, if it is of the private kind in
// each. It reports whether it was.
func (p *Thread) ServeAll(c execute.Call) (served bool, err error) {
	if _, private := parse(c.Leader()); !private {
		return false, nil
	}
	err = p.set.Locked(func() error {
		var asked [layout.MaxReplicas]call
		for t := range c.Threads.All() {
			if asked[t.Index()], served = parse(t); !served {
				return nil
			}
		}
		return p.serveAll(c.Call, asked[:c.Threads.Len()], c.Try)
	})
	return served, err
}

// MayServePosted reports whether every thread has posted a private call.
func (p *Thread) MayServePosted() bool {
	return p.set.Leader().Arrival().IsPrivate() && p.set.ArePosted()
}

// ServePosted is ServeAll by errands.
func (p *Thread) ServePosted(c *check.Call) (served bool, err error) {
	if !p.MayServePosted() {
		return false, nil
	}
	err = p.set.Locked(func() error {
		var asked [layout.MaxReplicas]call
		for r, t := range p.set.Threads() {
			if asked[r], served = parseErrand(t); !served {
				return nil
			}
		}
		return p.serveAll(c, asked[:len(p.set.Threads())], p.set.Errands)
	})
	return served, err
}

func (p *Thread) serveAll(c *check.Call, asked []call, try execute.Maker) error {
	l := p.space().Layout
	// A hint that is one number in all replicas would move the mapping in just one of them.
	hinted := true
	for r := range asked {
		hinted = hinted && asked[r].hint == l.Translate(asked[0].hint, r)
	}
	changes := make([]change, len(asked))
	for r, own := range asked {
		if !hinted {
			own.hint = 0
		}
		changes[r] = p.plan(own, r)
	}
	var result calls.Result
	if slices.ContainsFunc(changes, change.isCall) {
		var err error
		if result, err = execute.MakeInAll(c, func(t *replica.Thread) replica.Request { return changes[t.Index()].request }, try); err != nil {
			return err
		}
	}
	for r, t := range p.set.Threads() {
		answer := changes[r].finish(result)
		if t.Answer(answer); t.IsLeader() {
			c.Note(answer)
		}
	}
	return nil
}

// patience is how long a signal, or a thread that wants its turn, waits for a set that makes only private calls.
const patience = 250 * time.Millisecond

// IsPosition reports whether the set's latest rendezvous can be taken for the same point in every replica.
// One at a private call cannot: heaps that differ may still grow by the same steps, each in another
// allocation. If something has long been waiting for such a point, it is the best guess that there is.
func (p *Thread) IsPosition(awaited bool) bool {
	switch {
	case !p.set.Leader().Arrival().IsPrivate():
	case !awaited:
		return false
	case p.passed.IsZero():
		p.passed = time.Now()
		return false
	case time.Since(p.passed) < patience:
		return false
	}
	p.passed = time.Time{}
	return true
}
