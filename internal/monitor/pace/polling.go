package pace

import (
	"slices"
	"time"

	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// A post raises no event, so during a burst of calls the monitor polls mailboxes. Everyone who polls
// yields in between, as there may be fewer cores than parties.

// Released runs once the threads have been let go.
func (t *Thread) Released() { t.released = clock() }

// WentOn runs when the leader has come, and is about to be let go alone.
func (t *Thread) WentOn() {
	if t.released = t.arrive(); t.polled != t.deservesPolling() {
		t.Place()
		t.set.ChangePolling(t.ChoosePolling())
	}
}

// ChoosePolling runs just before a release, and says whether their mailboxes will be polled.
func (t *Thread) ChoosePolling() replica.Polling {
	switch t.setPolled(t.deservesPolling()); {
	case !t.polled:
		return replica.NotPolled
	case t.pacer.cores.several:
		return replica.PolledClosely
	}
	return replica.Polled
}

func (t *Thread) deservesPolling() bool { return t.pacer.burst.on && t.set.HasMailboxes() }

func (t *Thread) setPolled(polled bool) {
	switch p := t.pacer; {
	case polled == t.polled:
	case polled:
		p.polled = append(p.polled, t)
	default:
		p.polled = slices.DeleteFunc(p.polled, func(other *Thread) bool { return other == t })
	}
	t.polled = polled
}

// Poll serves posted calls until there is an event, or nobody is worth polling, or the tasks are halted.
func (p *Pacer) Poll(waiter *tracee.Waiter) (tracee.Event, bool) {
	// Asking for anyone's event takes a walk through all threads, and few are expected.
	const eventsEvery = 50 * time.Microsecond
	for p.burst.on && !p.tasks.Halted() {
		served := p.servePosts()
		now := clock()
		if !served || now.since(p.askedAll) > eventsEvery {
			p.lookAtWatched(now)
		}
		if now.since(p.askedAll) > eventsEvery || p.manyMayStop() {
			if event, ok := waiter.Pending(); ok {
				return event, true
			}
			p.askedAll = now
			p.dropQuiet(now)
		} else if event, ok := p.expectedEvent(); ok {
			return event, true
		}
		if p.burst.isOver(now) {
			p.endBurst()
		} else {
			p.yields.yield(now, p.cores.several)
		}
	}
	return tracee.Event{}, false
}

func (p *Pacer) servePosts() (some bool) {
	for _, t := range p.polled {
		if t.set.HasPost() {
			t.set.Task.Wake()
			some = true
		}
	}
	p.tasks.RunReady()
	return some
}

func (p *Pacer) manyMayStop() bool {
	few := 4
	for _, polled := range p.polled {
		for _, t := range polled.set.Threads() {
			if t.MayStopSoon() {
				few--
			}
		}
	}
	return few < 0
}

func (p *Pacer) expectedEvent() (tracee.Event, bool) {
	for _, polled := range p.polled {
		for _, t := range polled.set.Threads() {
			if t.MayStopSoon() {
				if event, ok := t.ID().Poll(); ok {
					return event, true
				}
			}
		}
	}
	return tracee.Event{}, false
}

// dropQuiet stops polling a set that has made no call for a while, or any once the burst is over.
func (p *Pacer) dropQuiet(now moment) {
	const quiet = 20 * time.Millisecond
	p.polled = slices.DeleteFunc(p.polled, func(t *Thread) bool {
		if t.polled = p.burst.on && now.since(t.released) < quiet; !t.polled {
			t.set.StopPolling()
			t.stepBack()
		}
		return !t.polled
	})
	p.tasks.RunReady()
}

func (p *Pacer) endBurst() {
	p.burst.end()
	p.dropQuiet(0)
	p.releaseCore()
}

// yields is what the monitor has seen of its own core.
type yields struct {
	alone      int // in a row that let no other thread run
	aloneUntil moment
}

// yield lets others run. A needless one makes the monitor late for a post, and then the thread yields too.
func (y *yields) yield(now moment, maySkip bool) {
	const switchTime = 3 * time.Microsecond
	if now < y.aloneUntil {
		return
	}
	before := clock()
	tracee.Yield()
	if clock().since(before) > switchTime {
		y.alone = 0
	} else if y.alone++; y.alone > 4 && maySkip {
		y.aloneUntil = before + moment(min(time.Duration(y.alone)*time.Microsecond, shortGap/2))
	}
}

// Stay waits a moment for the next post of a thread that has just been answered alone, and takes it. If the
// monitor turned to other things, the thread would give up its core, and its batch of calls would fall apart.
func (t *Thread) Stay(answered *replica.Thread) {
	const patience, looks = 30 * time.Microsecond, 32
	p := t.pacer
	if !t.polled || !p.cores.several {
		return
	}
	for start := clock(); clock().since(start) < patience; {
		if !p.cores.shared && slices.ContainsFunc(p.polled, func(other *Thread) bool { return other != t && other.set.HasPost() }) {
			return
		}
		for range looks {
			if answered.TakePost() {
				return
			}
		}
	}
}
