// Package trail watches one byte of a follower, for a run that is repeated to find who wrote it.
package trail

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/explain"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// Probe says what to look for in one run. Its addresses are the follower's.
type Probe struct {
	// Seed gives every run the same layouts.
	Seed [32]byte
	// InChannels makes a divergence of bytes that differ on a channel inside the run.
	InChannels bool
	Replica    int
	// Target, unless zero, is the byte whose latest write is wanted.
	Target mem.Addr
	// Until ends the run. If it is zero, only a divergence does.
	Until Moment
	// Sought, if not nil, is what the write at that moment may be copying.
	Sought *Sample
}

// Moment is a write that every run should come to.
type Moment struct {
	Program string
	To, PC  mem.Addr
	Count   uint64 // of the writes to that byte so far
}

// Findings is what a run has shown at its end.
type Findings struct {
	// Reached means that the run has come to the probe's moment.
	Reached bool
	// Differs is the first byte that differs in Replica, if the run has diverged for one.
	Differs mem.Addr
	Replica int

	Latest *Write // to the target
	Sample Sample // around it
	Source Source // of what was sought
}

// Write is one to the target.
type Write struct {
	Moment
	Backtrace report.Backtrace
	// Pushes means that it only put a register on the stack.
	Pushes bool
	// Stale means that the target is on the stack, and by the end belongs to another call than the writer knew.
	Stale bool
}

// Watch carries out a probe.
type Watch struct {
	Probe
	Findings Findings
	spaces   map[*space.Space]*history
}

// history is what has happened to the two bytes in one address space.
type history struct {
	writes, markerWrites uint64
	latest               explain.Stack
	pc                   mem.Addr
}

// NewWatch returns that for a run.
func NewWatch(p Probe) *Watch { return &Watch{Probe: p, spaces: map[*space.Space]*history{}} }

// Random returns the same numbers each time, so that a program's layout does not depend on which others came first.
func (w *Watch) Random() *rand.Rand { return rand.New(rand.NewChaCha8(w.Seed)) }

func (w *Watch) historyOf(sp *space.Space) *history {
	if w.spaces[sp] == nil {
		w.spaces[sp] = new(history)
	}
	return w.spaces[sp]
}

// Forked gives a child's memory its parent's past.
func (w *Watch) Forked(parent, child *space.Space) { *w.historyOf(child) = *w.historyOf(parent) }

// Arm sets the watchpoints of threads that are new, or have a new program.
func (w *Watch) Arm(threads replica.Group) error {
	return threads.Each(func(t replica.Stopped) error {
		if t.Index() != w.Replica || w.Target == 0 && w.Until.To == 0 {
			return nil
		}
		if err := t.Watch(tracee.Watchpoints{w.Target, w.Until.To}); err != nil {
			return fmt.Errorf("this machine has no watchpoints to spare: %w", err)
		}
		return nil
	})
}

// mostWrites bounds a run, in which each costs a stop and a backtrace.
const mostWrites = 200_000

var (
	errReached  = errors.New("the run has come as far as it was meant to")
	errTooOften = fmt.Errorf("their place is written more than %d times", mostWrites)
)

// Hit takes a thread that has stopped after a write. An error ends the run.
func (w *Watch) Hit(t replica.Stopped) error {
	written, err := t.Written()
	if err != nil {
		return err
	}
	sp := space.Of(t.Set().Process())
	h, toTarget, toMarker := w.historyOf(sp), written[0], written[1]
	if toMarker {
		if h.markerWrites++; w.Until == (Moment{sp.Program, w.Until.To, t.PC(), h.markerWrites}) {
			w.Findings.Reached = true
			w.conclude(t.Thread(), explain.StackOf(t.Thread(), t.Regs()))
			return errReached
		}
	}
	if toTarget {
		if h.writes++; h.writes > mostWrites {
			return errTooOften
		}
		h.latest, h.pc = explain.StackOf(t.Thread(), t.Regs()), t.PC()
	}
	return nil
}

// Diverged ends the watch at a call whose arguments differ.
func (w *Watch) Diverged(set *replica.Set, m *check.Mismatch, freeze explain.Freezer) {
	w.Findings.Differs, w.Findings.Replica = firstDifferent(m, set.Threads()[m.Replica]), m.Replica
	t := set.Threads()[w.Replica]
	if stack, err := freeze.Stack(t); err == nil {
		w.conclude(t, stack)
	}
}

func (w *Watch) conclude(t *replica.Thread, now explain.Stack) {
	sp := space.Of(t.Set().Process())
	if w.Sought != nil {
		w.Findings.Source = findSource(t, now.Regs, w.Until.To, w.Sought)
	}
	h := w.historyOf(sp)
	if h.writes == 0 || len(h.latest.Calls) == 0 {
		return
	}
	then := h.latest
	pushes := mem.Span(then.Regs.SP(), t.ABI().WordSize).Contains(w.Target)
	// The trap comes after the instruction. Only a call, which pushes, is then somewhere else.
	then.Calls[0].Returning = !pushes
	owner, isOnStack := ownerOf(w.Target, now)
	earlier, _ := ownerOf(w.Target, then)
	w.Findings.Latest = &Write{Moment{sp.Program, w.Target, h.pc, h.writes}, then.Backtrace(), pushes, isOnStack && owner != earlier}
	w.Findings.Sample = sampleAt(t, w.Target)
}

// redZone is what a function may use below the stack pointer.
const redZone = 128

// frame tells one call in progress from others: by where it will return to, and with which stack pointer.
type frame struct{ pc, sp mem.Addr }

// ownerOf returns the call whose part of the stack has a byte.
func ownerOf(at mem.Addr, stack explain.Stack) (frame, bool) {
	if at+redZone < stack.Regs.SP() {
		return frame{}, false
	}
	for _, caller := range stack.Calls[min(1, len(stack.Calls)):] {
		if at < caller.SP {
			return frame{caller.PC, caller.SP}, true
		}
	}
	return frame{}, false
}
