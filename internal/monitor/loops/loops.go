// Package loops brings threads to a rendezvous that make no calls and no sync ops while a signal, or
// another thread, waits for them to.
//
// A thread that spins can be stopped at any turn of its loop. One that computes is aligned, so that all
// replicas stop at the same turn. If that cannot be done, it is stopped inexactly where that is likely to
// do no harm, and else left to run for as long as it likes.
package loops

import (
	"slices"
	"time"

	"tandem/internal/mem"
	"tandem/internal/monitor/agents"
	"tandem/internal/monitor/align"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/signals"
	"tandem/internal/monitor/space"
	"tandem/internal/monitor/task"
	"tandem/internal/monitor/turns"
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
	// busyRounds is how many rendezvous between two alarms show a set that is not computing.
	busyRounds = 16
)

// Breaker is the lockstep.Breaker of one set.
type Breaker struct {
	Set     *replica.Set
	Sorter  replica.Handler
	Signals *signals.Thread
	Turn    *turns.Thread
	Agent   *agents.Thread
	Aligner align.Aligner

	pause  time.Duration
	due    time.Time
	nudged bool   // that time has come
	ticked uint64 // the set's count of rendezvous at the last alarm

	stretch  stretch
	schedule schedule

	brokenFor string
	skew      time.Duration
}

// stretch is what has been seen of a set since its last rendezvous.
type stretch struct {
	round       uint64
	start       align.Times // at the first look
	last        shape
	alignAfter  time.Duration // the leader's processor time, if an attempt has been made
	strays      int           // attempts in which a thread has left the loop
	unalignable bool
}

// BrokenFor says why a loop was once broken at a different turn in each replica, if one was.
func (b *Breaker) BrokenFor() string { return b.brokenFor }

// Skew is how long the loops that were broken in that way had run. One replica may lag by as much.
func (b *Breaker) Skew() time.Duration { return b.skew }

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
		if b.runsAlone() && b.stretch.round != b.Set.Rounds()+1 && b.Set.Rounds()-b.ticked < busyRounds {
			b.used() // Something may come to wait for it.
		}
		b.ticked = b.Set.Rounds()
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
	if b.allRun() {
		caught, err = b.catch()
	}
	if b.due, b.pause = (time.Time{}), min(2*b.pause, task.SlowTick); caught {
		b.pause = 0
	} else {
		b.Watch()
	}
	return err
}

func (b *Breaker) allRun() bool {
	return !slices.ContainsFunc(b.Set.Threads(), func(t *replica.Thread) bool { return !t.IsRunning() })
}

// used returns each replica's processor time, from the first look after the last rendezvous.
func (b *Breaker) used() (used align.Times) {
	for r, t := range b.Set.Threads() {
		used[r] = t.ID().CPUTime()
	}
	if round := b.Set.Rounds() + 1; b.stretch.round != round {
		b.stretch = stretch{round: round, start: used}
	}
	for r := range used {
		used[r] -= b.stretch.start[r]
	}
	return used
}

// catch takes one look at a set whose threads all run, and reports whether it has made them arrive.
func (b *Breaker) catch() (bool, error) {
	used := b.used()
	impatient := used[0] >= loopPatience || b.Turn.IsContested() && used[0] >= turnPatience
	if b.mayAlign() && !b.stretch.unalignable {
		// Once the replicas differ in a count, they may never be in the same state again.
		impatient = impatient && (b.brokenFor != "" || b.stretch.strays >= signalStrays && b.isLone())
	}
	caught, leaders, trace, err := b.examineAll(impatient)
	if caught || err != nil || !b.mayAlign() || !b.allRun() || len(trace) == 0 {
		return caught, err
	}
	if used[0] < max(b.stretch.alignAfter, b.schedule.patience(leaders)) {
		return false, nil
	}
	return b.align(trace)
}

// examineAll stops each replica in turn and steps it. If each comes back to an earlier state it is
// spinning, and any turn of its loop is as good as another. It also returns what it has seen of the leader.
func (b *Breaker) examineAll(impatient bool) (caught bool, leaders shape, trace []mem.Addr, err error) {
	var paused []replica.Stopped
	exact := true
	for _, t := range b.Set.Threads() {
		e := examination{Breaker: b, space: space.Of(b.Set.Process())}
		found, err := e.examine(t, leaders, impatient)
		if err != nil {
			return false, leaders, nil, err
		}
		if e.paused {
			paused = append(paused, e.thread)
		}
		breakable := e.paused && e.isPresentable() && b.mayBreak(t, found, leaders, impatient)
		if t.IsLeader() && e.paused {
			leaders, trace = found, e.trace
		}
		if exact = exact && found.spins && !found.drifts; !breakable {
			return false, leaders, trace, letGo(paused)
		}
	}
	if !b.Set.CaughtUp() {
		return false, leaders, nil, letGo(paused)
	}
	if !exact {
		b.noteInexact()
	}
	b.arrive(paused)
	return true, leaders, nil, nil
}

func (b *Breaker) noteInexact() {
	used := b.used()
	b.skew += slices.Max(used[:])
	b.brokenFor = "to let another thread run"
	if sig, held := b.Signals.Held(); held {
		b.brokenFor = "for " + tracee.SignalName(sig)
	}
}

func (b *Breaker) arrive(paused []replica.Stopped) {
	for _, t := range paused {
		if original, _, ok := space.Of(b.Set.Process()).InTrampoline(t.PC(), t.Index()); ok {
			t.Present(original)
		}
		t.Arrive(replica.Arrival{Reason: replica.ForSignal})
	}
}

func letGo(paused []replica.Stopped) error {
	for _, t := range paused {
		if err := t.Proceed(); err != nil {
			return err
		}
	}
	return nil
}

// mayBreak reports whether a thread may be stopped where an examination has left it.
func (b *Breaker) mayBreak(t *replica.Thread, found, leaders shape, impatient bool) bool {
	if found.spins {
		return !found.drifts || !b.mayAlign() || b.stretch.unalignable || b.brokenFor != ""
	}
	return impatient && b.mayBreakInexactly(t, found, leaders)
}

// mayBreakInexactly reports whether no other thread could see that replicas were stopped at
// different points. Under the other agents, that is so between any two sync ops. The serial
// agent knows no sync ops, so all replicas must have settled in the same small loop.
func (b *Breaker) mayBreakInexactly(t *replica.Thread, found, leaders shape) bool {
	if !b.Turn.IsSerial() || b.isLone() {
		return true
	}
	if !t.IsLeader() {
		return found.accesses == leaders.accesses && found.at == t.Own(leaders.at)
	}
	before := b.stretch.last
	b.stretch.last = found
	return found.accesses > 0 && found == before
}
