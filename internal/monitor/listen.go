package monitor

import (
	"slices"
	"time"

	"tandem/internal/tracee"
)

// A post raises no event, so the monitor polls the mailboxes of sets whose calls follow each other
// closely. Everyone who polls yields in between, as there may be fewer cores than parties. That is
// cheap among pollers, but beside a thread that computes, each yield loses a whole time slice.

const (
	// briskGap is the longest way from one call to the next that is worth polling through.
	briskGap = 150 * time.Microsecond
	// lostSlice is a gap that suggests that polling has given a core away.
	lostSlice = 1500 * time.Microsecond
	// Each brisk call earns a set one credit, and it is listened to while it has some. A slow call costs
	// a few, and a lost slice as many as would have been made meanwhile.
	mostCredit, slowCost, lostSliceCost = 256, 4, 64
	longestStreak                       = 32
)

// pace is how closely a set's calls follow each other.
type pace struct {
	released time.Time
	credit   int
	heard    bool // the monitor polls its mailboxes
	streak   int  // like credit, but for sharing the monitor's core
}

// measurePace runs when all threads have arrived.
func (s *set) measurePace() {
	p := &s.pace
	gap := time.Since(p.released)
	// Until they share a core, most of the gap may be the very wake-ups that sharing saves.
	if gap < briskGap || gap < 3*briskGap && s.spread != together {
		p.streak = min(p.streak+1, longestStreak)
	} else {
		p.streak = max(p.streak-slowCost, 0)
	}
	switch {
	case gap < briskGap:
		p.credit = min(p.credit+1, mostCredit)
	case gap > lostSlice && p.credit > 0:
		if p.credit -= lostSliceCost; p.credit < 0 {
			p.credit = -lostSliceCost * 8
		}
	case p.credit > -slowCost:
		p.credit -= slowCost
	}
}

// choosePace runs before the threads are released.
func (s *set) choosePace() {
	p := &s.pace
	p.released = time.Now()
	s.setHeard(s.deservesHearing())
}

func (s *set) deservesHearing() bool { return s.pace.credit > 0 && s.hasMailboxes() }

// stopsOften reports whether the threads are expected to stop for the monitor again at once.
func (s *set) stopsOften() bool {
	return !s.deservesHearing() && (s.pace.streak >= longestStreak/2 || s.spread == together && s.pace.streak > 0)
}

// expectStops runs at an exec, since loading a program is little else.
func (s *set) expectStops() {
	s.pace.streak = longestStreak
	_ = s.placeThreads() // It cannot fail.
}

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
	const eventsEvery = 50 * time.Microsecond
	quietSince := time.Now()
	for len(m.heard) > 0 && m.failure == nil {
		served, now := m.servePosts(), time.Now()
		if now.Sub(m.askedAll) > eventsEvery || len(m.heard) > 2 {
			if event, ok := m.waiter.Pending(); ok {
				return event, true
			}
			m.askedAll = now
		} else if event, ok := m.expectedEvent(); ok {
			return event, true
		}
		switch {
		case served:
			quietSince = now
		case now.Sub(quietSince) > briskGap:
			m.stopListening() // The calls that this finds may start it all again.
			quietSince = now
			continue
		}
		m.yield()
	}
	return tracee.Event{}, false
}

func (m *monitor) servePosts() (served bool) {
	for _, s := range m.heard {
		if s.hasPost() {
			s.wake()
			served = true
		}
	}
	m.runReady()
	return served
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

func (m *monitor) stopListening() {
	for _, s := range m.heard {
		s.pace.heard = false
		s.offerTerms(!s.leader().isRunning())
		s.wake()
	}
	clear(m.heard)
	m.heard = m.heard[:0]
	m.runReady()
}

// crowding is what the monitor has seen of its own core.
type crowding struct {
	since      time.Time
	handedOver time.Duration // in yields that let another thread run
	alone      int           // yields in a row that did not
	aloneUntil time.Time
}

// yield lets others run. With fewer cores than parties, a call takes one thread switch if the replicas
// share a core, and two if one of them shares the monitor's. The scheduler sees no difference.
func (m *monitor) yield() {
	const switchTime, period = 3 * time.Microsecond, 2 * time.Millisecond
	c, before := &m.crowding, time.Now()
	// A needless yield makes the monitor late for a post, and then the thread yields too.
	if before.Before(c.aloneUntil) {
		return
	}
	tracee.Yield()
	if took := time.Since(before); took > switchTime {
		c.handedOver, c.alone = c.handedOver+took, 0
	} else if c.alone++; c.alone > 4 {
		c.aloneUntil = before.Add(min(time.Duration(c.alone)*time.Microsecond, briskGap/2))
	}
	if before.Sub(c.since) < period {
		return
	}
	if c.handedOver > period/4 && len(m.heard) == 1 {
		for _, t := range m.heard[0].threads {
			t.tid.MoveAway()
		}
	}
	c.since, c.handedOver = before, 0
}
