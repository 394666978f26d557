package monitor

import (
	"slices"
	"time"

	"tandem/internal/tracee"
)

// A post raises no event, so during a rush the monitor polls mailboxes. Everyone who polls yields in
// between, as there may be fewer cores than parties.

// choosePace runs before the threads are released.
func (s *set) choosePace() {
	s.pace.released = time.Now()
	s.setHeard(s.deservesHearing())
}

func (s *set) deservesHearing() bool { return s.m.rush.on && s.hasMailboxes() }

func (s *set) setHeard(heard bool) {
	switch m := s.m; {
	case heard == s.pace.heard:
	case heard:
		m.heard = append(m.heard, s)
	default:
		m.heard = slices.DeleteFunc(m.heard, func(other *set) bool { return other == s })
	}
	s.pace.heard = heard
}

// listen serves posted calls until there is an event, or nobody is worth listening to.
func (m *monitor) listen() (tracee.Event, bool) {
	// Asking for anyone's event takes a walk through all threads, and few are expected.
	const eventsEvery, fewHeard = 50 * time.Microsecond, 2
	for m.rush.on && m.failure == nil {
		m.servePosts()
		now := time.Now()
		if now.Sub(m.askedAll) > eventsEvery || len(m.heard) > fewHeard {
			if event, ok := m.waiter.Pending(); ok {
				return event, true
			}
			m.askedAll = now
			m.dropQuiet(now)
		} else if event, ok := m.expectedEvent(); ok {
			return event, true
		}
		if m.rush.isOver(now) {
			m.endRush()
		} else {
			m.yield()
		}
	}
	return tracee.Event{}, false
}

func (m *monitor) servePosts() {
	for _, s := range m.heard {
		if s.hasPost() {
			s.wake()
		}
	}
	m.runReady()
}

// expectedEvent asks after the threads that are inside a call, or have recently stopped for one.
func (m *monitor) expectedEvent() (tracee.Event, bool) {
	const recently = 8
	for _, s := range m.heard {
		for _, t := range s.threads {
			if t.sinceStop < recently && (t.isRunning() || !s.meeting && !t.posted) {
				if event, ok := t.tid.Poll(); ok {
					return event, true
				}
			}
		}
	}
	return tracee.Event{}, false
}

// dropQuiet stops listening to a set that has made no call for a while, or to any once the rush is over.
func (m *monitor) dropQuiet(now time.Time) {
	const quiet = 20 * time.Millisecond
	m.heard = slices.DeleteFunc(m.heard, func(s *set) bool {
		if s.pace.heard = m.rush.on && now.Sub(s.pace.released) < quiet; !s.pace.heard {
			s.offerTerms(!s.leader().isRunning())
			s.wake() // It may have posted under the old terms.
			s.stepBack()
		}
		return !s.pace.heard
	})
	m.runReady()
}

func (m *monitor) endRush() {
	m.rush.end()
	m.dropQuiet(time.Time{})
	m.releaseCore()
}

// crowding is what the monitor has seen of its own core.
type crowding struct {
	alone      int // yields in a row that let no other thread run
	aloneUntil time.Time
}

// yield lets others run. A needless one makes the monitor late for a post, and then the thread yields too.
func (m *monitor) yield() {
	const switchTime = 3 * time.Microsecond
	c, before := &m.crowding, time.Now()
	if before.Before(c.aloneUntil) {
		return
	}
	tracee.Yield()
	if time.Since(before) > switchTime {
		c.alone = 0
	} else if c.alone++; c.alone > 4 && m.cores.several {
		c.aloneUntil = before.Add(min(time.Duration(c.alone)*time.Microsecond, briskGap/2))
	}
}
