package loops

import (
	"time"

	"tandem/internal/mem"
	"tandem/internal/monitor/align"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
)

const (
	// To preempt a loop, a runtime's other threads may need the turn a few dozen times. So a set is
	// aligned eagerly at first, and after eagerAlignments it computes for costShare times what one takes.
	eagerAlignments, costShare = 32, 10
	eagerPatience              = 2 * time.Millisecond
	// maxPatience keeps replicas from drifting so far apart that each alignment costs more than the last.
	maxPatience = 2 * time.Second
	// signalStrays is how many attempts a signal waits for, in a thread that no other could watch.
	signalStrays = 3
)

// schedule says how soon a set is aligned.
type schedule struct {
	aligned int
	cost    time.Duration // how long the latest took
}

// patience is how much processor time a set gets to come to a rendezvous by itself.
func (s *schedule) patience(leaders shape) time.Duration {
	switch {
	case s.aligned == 0 && !leaders.spins:
		return turnPatience
	case s.aligned < eagerAlignments:
		return eagerPatience
	}
	return min(max(turnPatience, costShare*s.cost), maxPatience)
}

func (b *Breaker) isLone() bool { return space.Of(b.Set.Process()).Members() == 1 }

// runsAlone reports whether no other thread runs in the address space while this one does.
func (b *Breaker) runsAlone() bool { return b.Turn.IsSerial() || b.isLone() }

func (b *Breaker) mayAlign() bool { return b.runsAlone() && !space.Of(b.Set.Process()).HasVariants() }

// align tries to make the threads arrive at the same turn of the loop that the leader was traced in.
func (b *Breaker) align(trace []mem.Addr) (bool, error) {
	threads, all, err := b.pauseAll()
	if err != nil {
		return false, err
	}
	if !all || !b.Set.CaughtUp() {
		return false, letGo(threads)
	}
	before, began := b.used(), time.Now()
	outcome, threads, err := b.Aligner.Align(threads, trace, before)
	if err != nil {
		return false, err
	}
	after := b.used()[0]
	switch cost := after - before[0]; {
	case outcome == align.Aligned && b.Set.CaughtUp():
		b.schedule = schedule{b.schedule.aligned + 1, time.Since(began)}
		b.arrive(threads)
		return true, nil
	case outcome == align.Impossible:
		b.stretch.unalignable, b.stretch.alignAfter = true, after+max(turnPatience, costShare*cost)
	default:
		b.stretch.strays, b.stretch.alignAfter = b.stretch.strays+1, after+cost
	}
	return false, letGo(threads)
}

// pauseAll pauses the threads in the program's own code. It returns those that it has paused.
func (b *Breaker) pauseAll() (paused []replica.Stopped, all bool, err error) {
	for _, t := range b.Set.Threads() {
		e := examination{Breaker: b, space: space.Of(b.Set.Process())}
		err := e.stop(t)
		for i := 0; i < quickSteps && err == nil && e.paused && e.inAgent() && !e.isAtWork(); i++ {
			err = e.step()
		}
		if err != nil || !e.paused {
			return paused, false, err
		}
		if paused = append(paused, e.thread); e.inAgent() {
			return paused, false, nil
		}
	}
	return paused, true, nil
}
