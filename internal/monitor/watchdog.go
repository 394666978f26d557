package monitor

import (
	"cmp"
	"fmt"
	"time"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/report"
)

const (
	slowWatch = 250 * time.Millisecond
	fastWatch = 10 * time.Millisecond

	// A replica has stalled if, while another waits for it, it runs without a sync op for stallGrace
	// plus stallFactor times all that the other has run since they last met. Only processor time
	// counts, so a loaded machine or a long SIGSTOP is no stall.
	stallGrace  = 4 * time.Second
	stallFactor = 3
	// stallWatch is how often processor times are read, which is slow for thousands of threads.
	stallWatch = time.Second
)

// progress is what the watchdog has seen of a set since its last rendezvous.
type progress struct {
	meetings uint64
	looked   time.Time
	threads  [layout.MaxReplicas]struct {
		ops agent.Count
		// Its processor time when first read, and when it was last seen to have made an op.
		first, atOp time.Duration
	}
	read bool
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
		if s.polling || s.hasPost() {
			s.wake()
		}
		if !s.meeting {
			continue
		}
		if err := s.checkProgress(now); err != nil && !s.dying() {
			m.fail(s, err)
		}
		s.nudgeIfDue(now)
		s.watchPlacement(now)
	}
	m.checkBacklogs(now)
	for _, p := range m.processes {
		p.checkLingering(now)
	}
	if m.cloning == 0 {
		m.killStrays()
	}
	if m.Trace != nil {
		_ = m.Trace.Flush() // The writer keeps its error for the last flush.
	}
	m.tellProgress(now)
	m.followStop()
}

func (s *set) checkProgress(now time.Time) error {
	if err := cmp.Or(s.checkCounts(), s.checkCursors()); err != nil {
		return err
	}
	seen := &s.progress
	if seen.meetings != s.meetings || seen.looked.IsZero() {
		*seen = progress{meetings: s.meetings, looked: now}
	}
	if now.Sub(seen.looked) < stallWatch {
		return nil
	}
	var used [layout.MaxReplicas]time.Duration
	for r, t := range s.threads {
		own, ops := &seen.threads[r], agent.Count(0)
		if used[r] = t.tid.CPUTime(); s.ring != nil {
			ops = s.ring.Done(r)
		}
		if !seen.read {
			own.first = used[r]
		}
		if !seen.read || ops != own.ops {
			own.ops, own.atOp = ops, used[r]
		}
	}
	seen.looked, seen.read = now, true
	for _, waiter := range s.threads {
		// It may have run for a whole watch before its time was first read.
		allowance := stallGrace + stallFactor*(used[waiter.replica]-seen.threads[waiter.replica].first+stallWatch)
		for r, t := range s.threads {
			if spent := used[r] - seen.threads[r].atOp; waiter.isWaiting() && !t.isWaiting() && spent > allowance {
				return s.stalled(t, spent)
			}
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
