package pace

import (
	"slices"
	"time"
)

// While it polls mailboxes, the monitor can also watch a few files for the sets that wait on them.

// watch is one of those.
type watch struct {
	thread   *Thread
	isReady  func() bool
	deadline moment
	ready    bool
}

// mostWatched keeps a round of polling short.
const mostWatched = 8

// MayWatch reports whether Watch can be called.
func (t *Thread) MayWatch() bool { return t.polled && len(t.pacer.watched) < mostWatched }

// Watch waits until isReady, a deadline, the end of polling, or a stop of the leader's, and says whether it was the first.
func (t *Thread) Watch(isReady func() bool, deadline time.Time) (bool, error) {
	p, w := t.pacer, &t.watch
	*w = watch{thread: t, isReady: isReady, deadline: moment(deadline.Sub(epoch))}
	p.watched = append(p.watched, w)
	defer func() { p.watched = slices.DeleteFunc(p.watched, func(other *watch) bool { return other == w }) }()
	t.set.AnswerIsNear(false)
	err := t.set.Task.WaitUntil(func() bool { return w.ready || !t.polled || clock() > w.deadline || t.set.Leader().HasNews() })
	return w.ready, err
}

func (p *Pacer) lookAtWatched(now moment) {
	for _, w := range p.watched {
		if w.ready = now <= w.deadline && w.isReady(); w.ready || now > w.deadline {
			w.thread.set.Task.Wake()
		}
	}
	p.tasks.RunReady()
}
