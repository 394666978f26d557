// Package align brings the replicas of a thread that only computes to the same turn of its loop.
//
// Nothing counts their instructions, so a turn is known by its state. The replica that seems to be ahead
// runs on a little, and shows which words change. Each other one then runs, under a conditional breakpoint,
// until it has the same values in those. If it never does, it was ahead itself, and they swap roles. No value
// is ever copied from one replica to another: a hijacked one can only choose where the rest pause.
package align

import (
	"slices"
	"time"

	"tandem/internal/breakpoint"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/signals"
	"tandem/internal/monitor/space"
)

const (
	// The replica that is ahead runs on for minLead, and for a share of the time since the replicas were
	// last in step. Processor time tells only roughly how far each has come.
	minLead, leadShare = time.Millisecond, 16
	// slowdown is how many times longer the shortest loop takes under a breakpoint, and floatSlowdown
	// how many times longer again if that must test the x87 stack.
	slowdown, floatSlowdown = 16, 4
	// lateness is how much longer than it should a thread may run, if the monitor has to wait for a core.
	lateness = 20 * time.Millisecond
	// minWait is the least time that a thread gets to come by the breakpoint.
	minWait = 100 * time.Millisecond
	// tries is how often a replica is chased, each time for twice as long. The first few are thorough.
	tries, thoroughTries = 5, 3
)

// Outcome is what has come of an attempt.
type Outcome uint8

// The outcomes.
const (
	Aligned    Outcome = iota
	Strayed            // a thread has left the loop, so there may be no need
	Impossible         // no breakpoint can be set, or the replicas never came to the same state
)

// Times holds the processor time of each replica's thread.
type Times [layout.MaxReplicas]time.Duration

// Aligner is that of one set.
type Aligner struct {
	Set     *replica.Set
	Sorter  replica.Handler
	Signals *signals.Thread

	stubs [layout.MaxReplicas][]mem.Range // the pages that are mapped for breakpoints
}

func (a *Aligner) space() *space.Space { return space.Of(a.Set.Process()) }

// Align takes the paused threads of a set, whose address space no other thread runs in meanwhile. trace is
// the instructions that the leader has just run, and used is how long each has run since they were in step.
// It returns the threads that are still paused, which is all of them if they are Aligned.
func (a *Aligner) Align(threads []replica.Stopped, trace []mem.Addr, used Times) (outcome Outcome, paused []replica.Stopped, err error) {
	var runners []*runner
	for _, t := range threads {
		runners = append(runners, &runner{Stopped: t, Aligner: a, paused: true})
	}
	if outcome, err = a.setBreakpoints(runners, trace); outcome == Aligned && err == nil {
		outcome, err = converge(runners, used)
	}
	for _, r := range runners {
		if r.paused {
			paused = append(paused, r.Stopped)
		}
		if err == nil && r.paused && !a.space().InAgent(r.Thread(), r.PC()) {
			err = a.unmapStubs(r.Stopped)
		}
	}
	return outcome, paused, err
}

// Tidy runs when the set has gathered. It unmaps what had to be left in a thread that went its own way.
func (a *Aligner) Tidy() error {
	if !slices.ContainsFunc(a.stubs[:], func(pages []mem.Range) bool { return pages != nil }) {
		return nil
	}
	threads, err := a.Set.Stop()
	if err != nil {
		return err
	}
	return threads.Each(a.unmapStubs)
}

func (a *Aligner) unmapStubs(t replica.Stopped) error {
	for _, pages := range a.stubs[t.Index()] {
		if err := t.Do(replica.Unmap(pages)); err != nil {
			return err
		}
	}
	a.stubs[t.Index()] = nil
	return nil
}

// setBreakpoints gives each runner a place for one. Aligned here means that all have one.
func (a *Aligner) setBreakpoints(runners []*runner, trace []mem.Addr) (Outcome, error) {
	chosen, ok := a.choose(runners[0].Stopped, trace)
	for i := 0; ok && i < len(runners); i++ {
		r := runners[i]
		var window breakpoint.Window
		var err error
		if window, ok = windowAt(r.Stopped, a.space().Address(chosen, r.Index())); ok {
			if ok, err = r.mapStub(window); err != nil {
				return Strayed, err
			}
		}
	}
	if !ok {
		return Impossible, nil
	}
	return Aligned, nil
}

// choose picks the instruction for the breakpoint: one that the leader has come back to, but seldom. It
// must be in a file, since code that is made at run time may be read, moved or rewritten meanwhile.
func (a *Aligner) choose(leader replica.Stopped, trace []mem.Addr) (chosen space.Place, found bool) {
	visits := map[mem.Addr]int{}
	for _, at := range trace {
		visits[at]++
	}
	best := 0
	for _, at := range trace {
		rank := visits[at]
		if rank == 1 {
			rank = len(trace) + 1
		}
		place, inFile := a.space().PlaceOf(at, 0)
		if !inFile || found && rank >= best {
			continue
		}
		if window, ok := windowAt(leader, at); ok && !entersInside(trace, window.Range) {
			chosen, found, best = place, true, rank
		}
	}
	return chosen, found
}

func windowAt(t replica.Stopped, at mem.Addr) (breakpoint.Window, bool) {
	var code [breakpoint.Reach]byte
	return breakpoint.NewWindow(t.ABI().Mode, at, code[:t.Read(at, code[:])])
}

// entersInside reports whether a trace comes into a window other than by its start.
func entersInside(trace []mem.Addr, window mem.Range) bool {
	for i := 1; i < len(trace); i++ {
		if from, to := trace[i-1], trace[i]; window.Contains(to) && to != window.Start && (!window.Contains(from) || from > to) {
			return true
		}
	}
	return false
}

func converge(runners []*runner, used Times) (Outcome, error) {
	longest := slices.Max(used[:])
	ahead, lead := runners[slices.Index(used[:], longest)], minLead+longest/leadShare
	allowed := max(minWait, longest)
	for try, trusting := 0, true; try < tries; {
		began := ahead.ID().CPUTime()
		state, err := ahead.showState(lead, allowed, try < thoroughTries)
		if state == nil || err != nil {
			return Strayed, err
		}
		ran, next, end := ahead.ID().CPUTime()-began, ahead, trapped
		for _, r := range runners {
			if r == ahead || end != trapped {
				continue
			}
			var free time.Duration
			if try == 0 && trusting {
				behind := longest - used[r.Index()] + ran
				free = max(0, behind-lead-lateness)
				allowed = slowdown * (behind - free + lead)
			}
			if end, err = r.follow(ahead, state, free, allowed, trusting); end == strayed || err != nil {
				return Strayed, err
			}
			next = r
		}
		if end == trapped {
			return Aligned, nil
		}
		// Counts can mislead, so they are not believed twice in a row.
		if ahead, trusting = next, end != past; trusting {
			try, allowed = try+1, 2*allowed
		}
	}
	return Impossible, nil
}

// follow tries to bring the thread to the state that another has shown.
func (r *runner) follow(ahead *runner, state []word, free, allowed time.Duration, trusting bool) (ending, error) {
	if end, err := r.approach(free, allowed); end != trapped || err != nil {
		return end, err
	}
	tests := ahead.testsFor(r, state)
	if trusting && r.seemsPast(state, tests) {
		return past, nil
	}
	if slices.ContainsFunc(tests, func(t breakpoint.Test) bool { return r.place.Slots().Float().Contains(t.At) }) {
		allowed *= floatSlowdown
	}
	return r.chase(r.withoutStale(state, tests), allowed)
}

// showState runs the thread on for a while, and leaves it at the breakpoint. It returns nil if the thread
// does not come by there.
func (r *runner) showState(lead, allowed time.Duration, thorough bool) ([]word, error) {
	if end, err := r.approach(0, allowed); end != trapped || err != nil {
		return nil, err
	}
	before, err := r.snapshot()
	if err != nil {
		return nil, err
	}
	if end, err := r.approach(lead, allowed); end != trapped || err != nil {
		return nil, err
	}
	return r.state(before, thorough), nil
}

// approach lets the thread run freely for a time, and then to the breakpoint.
func (r *runner) approach(free, allowed time.Duration) (ending, error) {
	if free > 0 {
		if end, err := r.run(free); end != timedOut || err != nil {
			return end, err
		}
	}
	return r.runTo(nil, r.ID().CPUTime()+allowed)
}

// chase runs the thread until it passes all the tests. The breakpoint has room for only a few, so it gets
// those that the thread has last failed.
func (r *runner) chase(tests []breakpoint.Test, allowed time.Duration) (ending, error) {
	const atOnce = breakpoint.MaxTests / 4
	var condition []breakpoint.Test
	for limit := r.ID().CPUTime() + allowed; r.ID().CPUTime() < limit; {
		if end, err := r.runTo(condition, limit); end != trapped || err != nil {
			return end, err
		}
		switch failed, readable := r.failures(tests, atOnce); {
		case !readable:
			return timedOut, nil
		case len(failed) == 0:
			return trapped, nil
		default:
			condition = append(failed, condition...)
			condition = condition[:min(len(condition), breakpoint.MaxTests)]
		}
	}
	return timedOut, nil
}
