package pace

import (
	"slices"
	"time"
)

// While it polls mailboxes, the monitor can also watch a few other things for the sets that wait on them.
// Where replicas share a core, it lets one event loop run at a time. Several would only yield to each other,
// and the one that waits has more events when its turn comes.

// watch is one of those.
type watch struct {
	thread   *Thread
	isReady  func() bool
	deadline moment
	queues   bool
	ready    bool
}

// mostWatched keeps a round of polling short.
const mostWatched = 8

// MayWatch reports whether Watch can be called.
func (t *Thread) MayWatch() bool { return t.polled && len(t.pacer.watched) < mostWatched }

// SharesCore reports whether the set's threads take turns on one, in a burst of calls.
func (t *Thread) SharesCore() bool { return t.pacer.cores.shared && t.deservesPolling() }

// Queues reports whether a set that would wait for files must Watch them first, and so let others go.
func (t *Thread) Queues() bool {
	p := t.pacer
	return t.SharesCore() && t.MayWatch() && (len(p.watched) > 0 || p.isCoreTaken(clock()))
}

func (p *Pacer) isCoreTaken(now moment) bool {
	return p.cores.shared && slices.ContainsFunc(p.polled, func(t *Thread) bool { return t.set.IsMeeting() && now.since(t.released) < shortGap })
}

// Watch waits until isReady, a deadline, the end of polling, or a stop of the leader's, and says whether it was the first.
func (t *Thread) Watch(isReady func() bool, deadline time.Time) (bool, error) {
	return t.watchFor(watch{isReady: isReady, deadline: moment(deadline.Sub(epoch)), queues: true})
}

func (t *Thread) watchFor(wanted watch) (bool, error) {
	p, w := t.pacer, &t.watch
	if t.set.AnswerIsNear(false); t.Queues() {
		t.set.Park()
	}
	*w, p.watched = wanted, append(p.watched, w)
	w.thread = t
	defer func() { p.watched = slices.DeleteFunc(p.watched, func(other *watch) bool { return other == w }) }()
	err := t.set.Task.WaitUntil(func() bool { return w.ready || !t.polled || clock() > w.deadline || t.set.Leader().HasNews() })
	return w.ready, err
}

// Await waits for something that should soon come true, and raises no event.
func (t *Thread) Await(done func() bool) error {
	const closely, then = 5 * time.Millisecond, 200 * time.Microsecond
	start := clock()
	if t.MayWatch() {
		if _, err := t.watchFor(watch{isReady: done, deadline: start + moment(closely)}); err != nil {
			return err
		}
	}
	t.set.AnswerIsNear(false)
	return t.set.Task.Poll(func() bool {
		if done() {
			return true
		}
		t.pacer.tasks.Hurry(max(then, clock().since(start)))
		return false
	})
}

func (p *Pacer) lookAtWatched(now moment) {
	if len(p.watched) == 0 {
		return
	}
	taken := p.isCoreTaken(now)
	for _, w := range p.watched {
		isLate := now > w.deadline
		if w.ready = (isLate || !taken || !w.queues) && w.isReady(); w.ready || isLate {
			w.thread.set.Task.Wake()
			taken = p.cores.shared
		}
	}
	p.tasks.RunReady()
}
