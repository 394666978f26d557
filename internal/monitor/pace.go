package monitor

import "time"

// What is fastest depends on how closely calls follow each other. This file keeps track of that.

// briskGap is the longest way from one call to the next that is worth polling through, or sharing a core for.
const briskGap = 150 * time.Microsecond

// pace is that of one set.
type pace struct {
	released time.Time
	streak   int  // brisk calls, less slowCost for each other one
	heard    bool // the monitor polls its mailboxes
}

const longestStreak, slowCost = 32, 4

// measurePace runs when all threads have arrived.
func (s *set) measurePace() {
	p, now := &s.pace, time.Now()
	// Until they share a core, most of the gap may be the very wake-ups that sharing saves.
	if gap := now.Sub(p.released); gap < briskGap || gap < 3*briskGap && s.spread != together {
		p.streak = min(p.streak+1, longestStreak)
	} else {
		p.streak = max(p.streak-slowCost, 0)
	}
	if s.hasMailboxes() {
		s.m.countRush(now)
	}
}

// stopsOften reports whether the threads are expected to come to a rendezvous again at once.
func (s *set) stopsOften() bool {
	return s.pace.streak >= longestStreak/2 || s.spread == together && s.pace.streak > 0
}

// expectStops runs at an exec, since loading a program is little else.
func (s *set) expectStops() {
	s.pace.streak = longestStreak
	_ = s.placeThreads() // It cannot fail.
}

// rush is the pace of all sets that could post their calls. Each call earns briskGap, and time uses that up.
type rush struct {
	on      bool // the monitor polls, on a core of its own
	credit  time.Duration
	counted time.Time // when it was last brought up to date
	calls   int       // since the rush began
}

const (
	rushStart, mostCredit = 2 * time.Millisecond, 5 * time.Millisecond
	// Beside a thread that computes, each yield loses a whole time slice. A rush then ends after
	// fewer than shortRush calls, and leaves a debt, so that the next is not tried at once.
	shortRush, shortRushDebt = 256, 40 * time.Millisecond
)

func (m *monitor) countRush(now time.Time) {
	r := &m.rush
	r.credit = min(max(r.credit-now.Sub(r.counted), min(r.credit, 0))+briskGap, mostCredit)
	r.counted = now
	if r.calls++; !r.on && r.credit >= rushStart {
		r.on, r.calls = true, 0
	}
}

// isOver reports whether the calls have stopped coming.
func (r *rush) isOver(now time.Time) bool { return now.Sub(r.counted) > r.credit-briskGap }

func (r *rush) end() {
	if r.on, r.credit = false, 0; r.calls < shortRush {
		r.credit = -shortRushDebt
	}
}
