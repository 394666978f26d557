// Package loops brings threads to a rendezvous that make no calls and no sync ops while a signal, or
// another thread, waits for them to.
package loops

import (
	"fmt"
	"slices"
	"time"

	"tandem/internal/monitor/agents"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/signals"
	"tandem/internal/monitor/space"
	"tandem/internal/monitor/task"
	"tandem/internal/monitor/turns"
	"tandem/internal/report"
	"tandem/internal/tracee"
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

// Breaker is the lockstep.Breaker of one set.
type Breaker struct {
	Set     *replica.Set
	Sorter  replica.Handler
	Signals *signals.Thread
	Turn    *turns.Thread
	Agent   *agents.Thread

	pause  time.Duration
	due    time.Time
	nudged bool // that time has come

	round    uint64        // the rendezvous after which the rest was noted
	startCPU time.Duration // the leader's
	last     shape

	brokenFor string
}

// BrokenFor says why a loop was once broken at a different turn in each replica, if one was.
func (b *Breaker) BrokenFor() string { return b.brokenFor }

func (b *Breaker) isAwaited() bool {
	_, held := b.Signals.Held()
	return held || b.Turn.IsContested()
}

// Watch has the set looked at soon, if something waits for it.
func (b *Breaker) Watch() {
	if b.due.IsZero() && b.isAwaited() {
		b.pause = max(b.pause, firstLook)
		b.due = time.Now().Add(b.pause)
		b.Set.Task.Scheduler().Hurry(b.pause)
	}
}

// WatchClosely is Watch for something that has just begun to wait.
func (b *Breaker) WatchClosely() {
	b.pause = 0
	b.Watch()
}

// Released is Watch for threads that have just been let go.
func (b *Breaker) Released() {
	b.due = time.Time{}
	b.Watch()
}

// Tick runs at each alarm while the set is meeting.
func (b *Breaker) Tick(now time.Time) {
	switch {
	case !b.isAwaited():
	case b.due.After(now):
		b.Set.Task.Scheduler().Hurry(b.due.Sub(now))
	default:
		b.nudged = true
		b.Set.Task.Wake()
	}
}

// Due implements lockstep.Breaker.
func (b *Breaker) Due() bool { return b.nudged }

// Break implements lockstep.Breaker.
func (b *Breaker) Break() (err error) {
	if b.nudged = false; !b.isAwaited() || b.Set.Phase() == replica.Routine || b.Signals.IsJobStopped() {
		return nil
	}
	b.Signals.Hasten()
	b.Set.SetAttention(true)
	caught := false
	if !slices.ContainsFunc(b.Set.Threads(), func(t *replica.Thread) bool { return !t.IsRunning() }) {
		used, contested := b.timeSinceRendezvous(), b.Turn.IsContested()
		if contested && used > turnLimit {
			return &report.Divergence{Kind: report.Stall,
				Summary: fmt.Sprintf("a thread has run for %s without a call, while others wait for their turn", used.Round(time.Second)),
				Cause:   "The serial agent can switch threads only at a call, or in a loop that keeps to the same few addresses.",
				Next:    "if the program is free of races, try --agent secure-woc"}
		}
		caught, err = b.catch(used >= loopPatience || contested && used >= turnPatience)
	}
	if b.due, b.pause = (time.Time{}), min(2*b.pause, task.SlowTick); caught {
		b.pause = 0
	} else {
		b.Watch()
	}
	return err
}

// timeSinceRendezvous is the leader's processor time, from the first look after it.
func (b *Breaker) timeSinceRendezvous() time.Duration {
	used := b.Set.Leader().ID().CPUTime()
	if round := b.Set.Rounds() + 1; b.round != round {
		b.round, b.startCPU, b.last = round, used, shape{}
	}
	return used - b.startCPU
}

// catch stops each replica in turn and steps it. If each comes back to an earlier state it is
// spinning, and any turn of its loop is as good as another.
func (b *Breaker) catch(impatient bool) (bool, error) {
	var paused []replica.Stopped
	var leaders shape
	exact, sp := true, space.Of(b.Set.Process())
	for _, t := range b.Set.Threads() {
		e := examination{Breaker: b, space: sp}
		found, err := e.examine(t, leaders, impatient)
		if err != nil {
			return false, err
		}
		if e.paused {
			paused = append(paused, e.thread)
		}
		exact = exact && found.spins
		if !e.paused || !e.isPresentable() || !found.spins && !(impatient && b.mayBreakInexactly(t, found, leaders)) {
			return false, letGo(paused)
		}
		if t.IsLeader() {
			leaders = found
		}
	}
	if !b.Set.CaughtUp() {
		return false, letGo(paused)
	}
	if !exact {
		b.brokenFor = "to let another thread run"
		if sig, held := b.Signals.Held(); held {
			b.brokenFor = "for " + tracee.SignalName(sig)
		}
	}
	for _, t := range paused {
		if original, _, ok := sp.InTrampoline(t.PC(), t.Index()); ok {
			t.Present(original)
		}
		t.Arrive(replica.Arrival{Reason: replica.ForSignal})
	}
	return true, nil
}

func letGo(paused []replica.Stopped) error {
	for _, t := range paused {
		if err := t.Proceed(); err != nil {
			return err
		}
	}
	return nil
}

// mayBreakInexactly reports whether no other thread could see that replicas were stopped at
// different points. Under the other agents, that is so between any two sync ops. The serial
// agent knows no sync ops, so all replicas must have settled in the same small loop.
func (b *Breaker) mayBreakInexactly(t *replica.Thread, found, leaders shape) bool {
	if !b.Turn.IsSerial() || space.Of(b.Set.Process()).Members() == 1 {
		return true
	}
	if !t.IsLeader() {
		return found.accesses == leaders.accesses && found.at == t.Own(leaders.at)
	}
	before := b.last
	b.last = found
	return found.accesses > 0 && found == before
}
