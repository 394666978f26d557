package monitor

import (
	"fmt"
	"time"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/report"
)

const (
	slowWatch = 250 * time.Millisecond
	fastWatch = 10 * time.Millisecond

	// A replica has stalled once it has run, while another waits for it, for stallGrace plus
	// stallFactor times what the other can have needed. Only processor time counts, so a loaded
	// machine or a long SIGSTOP is no stall.
	stallGrace  = 5 * time.Second
	stallFactor = 3
)

// progress is what the watchdog last saw of a set.
type progress struct {
	meetings uint64
	ops      [layout.MaxReplicas]agent.Count
	since    time.Time
	// Once some thread waits for the others:
	allowance time.Duration
	used      [layout.MaxReplicas]time.Duration
}

// hurry makes sure that the watchdog's next round comes within the given time.
func (m *monitor) hurry(within time.Duration) {
	if due := time.Now().Add(within); within < slowWatch && (m.due.IsZero() || due.Before(m.due)) {
		m.due = due
		m.timer.Reset(within)
	}
}

// watch looks for whatever no event would reveal.
func (m *monitor) watch() {
	m.due = time.Time{}
	now := time.Now()
	for s := range m.sets {
		if s.polling {
			s.wake()
		}
		if !s.meeting {
			continue
		}
		if err := s.checkProgress(now); err != nil && !s.dying() {
			m.fail(s, err)
		}
		s.nudgeIfDue(now)
	}
	for _, p := range m.processes {
		p.checkLingering(now)
	}
	if m.cloning == 0 {
		m.killStrays()
	}
	if m.Trace != nil {
		_ = m.Trace.Flush() // The writer keeps its error for the last flush.
	}
	m.followStop()
}

func (s *set) checkProgress(now time.Time) error {
	if err := s.checkCounts(); err != nil {
		return err
	}
	seen := &s.progress
	current := progress{meetings: s.meetings, since: now}
	waiting := false
	for _, t := range s.threads {
		waiting = waiting || t.isWaiting()
		if s.ring != nil {
			current.ops[t.replica] = s.ring.Done(t.replica)
		}
	}
	if current.meetings != seen.meetings || current.ops != seen.ops || seen.since.IsZero() {
		*seen = current
		return nil
	}
	if !waiting {
		return nil
	}
	first := seen.allowance == 0
	if first {
		seen.allowance = stallGrace + stallFactor*(now.Sub(seen.since)+slowWatch)
	}
	for _, t := range s.threads {
		if used := t.tid.CPUTime(); first {
			seen.used[t.replica] = used
		} else if spent := used - seen.used[t.replica]; spent > seen.allowance && !t.isWaiting() {
			return s.stalled(t, spent)
		}
	}
	return nil
}

// isWaiting reports whether the thread can go no further until another replica does.
func (t *thread) isWaiting() bool {
	return !t.isRunning() || t.set.ring != nil && t.set.ring.Sleeps(t.replica)
}

func (s *set) stalled(t *thread, spent time.Duration) error {
	for _, other := range s.threads {
		if other.arrival == forFault {
			return s.parted(other)
		}
	}
	return &report.Divergence{Kind: report.Stall,
		Summary: fmt.Sprintf("replica %d has run for %s while another waits for it", t.replica, spent.Round(time.Second)),
		Cause:   "It is in a loop that the other replica did not enter, or has left."}
}
