package monitor

import (
	"fmt"
	"slices"
	"time"

	"tandem/internal/mem"
	"tandem/internal/report"
)

const (
	// A set is first examined soon after something starts waiting for it. Stepping is slow, so
	// the pause doubles for as long as that finds no loop to break.
	firstLook = 500 * time.Microsecond
	// loopPatience is how much processor time a loop whose state never recurs gets to reach a
	// rendezvous, before it is broken at a different turn in each replica. That is harmless
	// unless the program goes on to show how far the loop got.
	loopPatience = 2 * time.Second
	// turnPatience is the same for a loop that keeps other threads from running.
	turnPatience = 250 * time.Millisecond
	// turnLimit is how long a thread may keep the serial agent's turn without any rendezvous.
	turnLimit = 45 * time.Second
)

// loopWatch follows threads that make no calls and no sync ops while a signal, or another
// thread, waits for them to.
type loopWatch struct {
	pause time.Duration
	due   time.Time

	meetings uint64        // the rendezvous after which the rest was noted
	startCPU time.Duration // the leader's
	last     loopShape

	brokenFor string // why a loop was once broken inexactly
}

func (s *set) isAwaited() bool { return len(s.held) > 0 || s.contested() }

// watchLoop has the watchdog look at the set soon.
func (s *set) watchLoop() {
	if w := &s.loop; w.due.IsZero() && s.isAwaited() {
		w.pause = max(w.pause, firstLook)
		w.due = time.Now().Add(w.pause)
		s.m.hurry(w.pause)
	}
}

func (s *set) nudgeIfDue(now time.Time) {
	switch due := s.loop.due; {
	case !s.isAwaited():
	case due.After(now):
		s.m.hurry(due.Sub(now))
	default:
		s.nudged = true
		s.wake()
	}
}

// catchLoop brings running threads to a rendezvous, if they are in a loop that has none.
func (s *set) catchLoop() error {
	w := &s.loop
	if !s.isAwaited() || s.inRoutine || s.stoppedBy != 0 {
		return nil
	}
	s.postponed = false
	s.setAttention(true)
	caught, err := false, error(nil)
	if !slices.ContainsFunc(s.threads, func(t *thread) bool { return !t.isRunning() }) {
		used := s.leader().tid.CPUTime()
		if w.meetings != s.meetings+1 {
			w.meetings, w.startCPU, w.last = s.meetings+1, used, loopShape{}
		}
		if used -= w.startCPU; s.contested() && used > turnLimit {
			return &report.Divergence{Kind: report.Stall,
				Summary: fmt.Sprintf("a thread has run for %s without a call, while others wait for their turn", used.Round(time.Second)),
				Cause:   "The serial agent can switch threads only at a call, or in a loop that keeps to the same few addresses.",
				Next:    "if the program is free of races, try --agent secure-woc"}
		}
		caught, err = s.breakLoop(used >= loopPatience || s.contested() && used >= turnPatience)
	}
	if w.due, w.pause = (time.Time{}), min(2*w.pause, slowWatch); caught {
		w.pause = 0
	} else {
		s.watchLoop()
	}
	return err
}

// breakLoop stops each replica in turn and steps it. If each comes back to an earlier state it
// is spinning, and any turn of its loop is as good as another.
func (s *set) breakLoop(impatient bool) (bool, error) {
	var paused []*thread
	var leaders loopShape
	exact := true
	for _, t := range s.threads {
		shape, stopped, err := t.examine(leaders, impatient)
		if err != nil {
			return false, err
		}
		if stopped {
			paused = append(paused, t)
		}
		exact = exact && shape.spins
		if !stopped || !t.presentable() || !shape.spins && !(impatient && s.mayBreakInexactly(t, shape, leaders)) {
			return false, each(paused, (*thread).proceed)
		}
		if t.replica == 0 {
			leaders = shape
		}
	}
	if !s.level() {
		return false, each(paused, (*thread).proceed)
	}
	if !exact {
		s.loop.brokenFor = "to let another thread run"
		if len(s.held) > 0 {
			s.loop.brokenFor = "for " + signalName(s.held[0].Signal())
		}
	}
	for _, t := range s.threads {
		if mod, spot, ok := t.inTrampoline(); ok {
			t.present(mod.address(t, spot.Original))
		}
		t.arrival = forSignal
	}
	return true, nil
}

// mayBreakInexactly reports whether no other thread could see that replicas were stopped at
// different points. Under the other agents, that is so between any two sync ops. The serial
// agent knows no sync ops, so all replicas must have settled in the same small loop.
func (s *set) mayBreakInexactly(t *thread, shape, leaders loopShape) bool {
	if !s.isSerial() || s.space.members == 1 {
		return true
	}
	if t.replica > 0 {
		return shape.accesses == leaders.accesses && shape.at == t.own(leaders.at)
	}
	before := s.loop.last
	s.loop.last = shape
	return shape.accesses > 0 && shape == before
}

// loopShape is what stepping a thread has shown.
type loopShape struct {
	spins    bool     // its registers came back to an earlier state
	accesses int      // if it keeps to the same instructions and addresses, how many pairs of them
	at       mem.Addr // where it was left, in either case
}
