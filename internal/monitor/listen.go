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
	lostSlice = time.Millisecond
	// The number of brisk calls in a row before a set is listened to. It doubles with each lost slice.
	leastStreak, mostStreak = 2, 4096
)

// pace is how closely a set's calls follow each other.
type pace struct {
	released time.Time
	streak   int
	caution  int  // added to leastStreak
	heard    bool // the monitor polls its mailboxes
}

// measurePace runs when all threads have arrived.
func (s *set) measurePace() {
	p := &s.pace
	switch gap := time.Since(p.released); {
	case gap < briskGap:
		if p.streak++; p.streak%256 == 0 {
			p.caution /= 2
		}
	case gap > lostSlice && p.streak >= leastStreak+p.caution:
		p.caution = min(2*p.caution+leastStreak, mostStreak)
		fallthrough
	default:
		p.streak = 0
	}
}

// choosePace runs before the threads are released.
func (s *set) choosePace() {
	p := &s.pace
	p.released = time.Now()
	s.setHeard(p.streak >= leastStreak+p.caution && s.hasMailboxes())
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
	// Asking for an event costs as much as a yield, and few are expected while all calls are posted.
	const eventsEvery = 8
	quietSince := time.Now()
	for round := 1; len(m.heard) > 0 && m.failure == nil; round++ {
		served, expecting := m.servePosts()
		if expecting || round%eventsEvery == 0 {
			if event, ok := m.waiter.Pending(); ok {
				return event, true
			}
		}
		if now := time.Now(); served {
			quietSince = now
		} else if now.Sub(quietSince) > briskGap {
			m.stopListening() // The calls that this finds may start it all again.
			quietSince = now
			continue
		}
		tracee.Yield()
	}
	return tracee.Event{}, false
}

// servePosts also reports whether some leader is inside a call, or has recently stopped for one.
func (m *monitor) servePosts() (served, expecting bool) {
	for _, s := range m.heard {
		if s.hasPost() {
			s.wake()
			served = true
		}
	}
	m.runReady()
	return served, slices.ContainsFunc(m.heard, func(s *set) bool { return !s.meeting || s.sinceStop < 8 })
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
