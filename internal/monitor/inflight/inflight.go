// Package inflight knows which call each leader is inside. The monitor looks at a descriptor before the
// kernel does, so a call that depends on what it found must keep other threads from changing that.
package inflight

import (
	"cmp"
	"iter"
	"time"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// Table is the descriptor table of a process.
type Table interface {
	// IsBarred reports whether its threads may have others, or share it with another process.
	IsBarred() bool
}

// Calls holds those of a run. The zero value has none.
type Calls struct {
	threads map[*Thread]struct{}
	waiters map[*Thread]struct{}
	pins    int
}

// Thread is one set's part.
type Thread struct {
	all   *Calls
	set   *replica.Set
	table Table

	call     *calls.Call // that its leader is inside, or about to enter
	pinned   bool        // the descriptor in its first argument must stay what it is
	recalled bool
}

// NewThread returns that of a set.
func (all *Calls) NewThread(set *replica.Set, table Table) *Thread {
	if all.threads == nil {
		all.threads, all.waiters = map[*Thread]struct{}{}, map[*Thread]struct{}{}
	}
	t := &Thread{all: all, set: set, table: table}
	all.threads[t] = struct{}{}
	return t
}

// Tables yields a leader's thread for each descriptor table of the run, and perhaps several.
func (all *Calls) Tables() iter.Seq[tracee.TID] {
	return func(yield func(tracee.TID) bool) {
		seen := map[Table]bool{}
		for t := range all.threads {
			if t.set.Task.Doomed() || seen[t.table] && !t.table.IsBarred() {
				continue
			}
			if seen[t.table] = true; !yield(t.set.Leader().ID()) {
				return
			}
		}
	}
}

// Retire forgets a set whose threads are gone.
func (t *Thread) Retire() {
	t.End()
	delete(t.all.threads, t)
}

// Begin runs before the leader enters a call. One that would close a pinned descriptor waits.
func (t *Thread) Begin(made *calls.Call) error {
	if t.call, t.recalled = made, false; t.all.pins == 0 || !MayClose(made.Nr) {
		return nil
	}
	return t.outwait(func(other *Thread) (bool, error) {
		if !other.pinned || !t.closes(other, other.call) {
			return false, nil
		}
		return true, other.recall()
	})
}

// End runs when the call has returned, before the set waits for anything else. It reports whether the
// call had begun.
func (t *Thread) End() bool {
	if t.pinned {
		t.all.pins--
	}
	begun := t.call != nil
	t.call, t.pinned = nil, false
	if len(t.all.waiters) > 0 {
		for waiter := range t.all.waiters {
			waiter.set.Task.Wake()
		}
	}
	return begun
}

// WasRecalled reports whether another set may have cut the latest call short.
func (t *Thread) WasRecalled() bool { return t.recalled }

// A Rival recognises a call that must not be under way. The thread is the leader that makes it.
type Rival func(tracee.TID, *calls.Call) bool

// Pin waits until no other leader is closing the descriptor in a call's first argument, nor inside a
// rival call. It has those come out. From Begin, which must follow without a wait, until End, nothing
// closes the descriptor. If there are rivals, no leader may have leave to start a transfer in process.
func (t *Thread) Pin(made *calls.Call, rival Rival) error {
	err := t.outwait(func(other *Thread) (bool, error) {
		switch {
		case other.call != nil && other.closes(t, made):
			return true, nil
		case rival == nil:
			return false, nil
		case other.call == nil:
			return other.recallFromGate(rival)
		case rival(other.set.Leader().ID(), other.call):
			return true, other.recall()
		}
		return false, nil
	})
	if err == nil {
		t.pinned = true
		t.all.pins++
	}
	return err
}

// outwait waits until no other set is in the way.
func (t *Thread) outwait(inTheWay func(*Thread) (bool, error)) error {
	t.all.waiters[t] = struct{}{}
	defer delete(t.all.waiters, t)
	var failed error
	err := t.set.Task.Poll(func() bool {
		free := true
		for other := range t.all.threads {
			if other == t || other.set.Task.Doomed() && other.call == nil {
				continue
			}
			busy, err := inTheWay(other)
			if free = free && !busy; err != tracee.ErrGone {
				failed = cmp.Or(failed, err)
			}
		}
		return free || failed != nil
	})
	return cmp.Or(err, failed)
}

// recall interrupts a call, which the executor then makes again.
func (t *Thread) recall() error {
	if t.set.Phase() != replica.Calling {
		return nil
	}
	t.recalled = true
	return t.set.Leader().Interrupt()
}

// recallFromGate has a leader that makes a rival call in process bring that to the monitor.
func (t *Thread) recallFromGate(rival Rival) (inside bool, err error) {
	const soon = 200 * time.Microsecond // Nothing tells when it has left.
	leader := t.set.Leader()
	if !t.set.Allows(calls.Transfers) || t.set.Ring() == nil || t.set.Phase() != replica.Gathering || !leader.IsRunning() {
		return false, nil
	}
	block, _ := leader.LoadBlock()
	if made := calls.In(leader, leader.ABI().Decode(uint32(block.RAX), block.Args)); block.InCall == 0 || !rival(leader.ID(), &made) {
		return false, nil
	}
	t.set.Task.Scheduler().Hurry(soon)
	if t.set.WantsAttention() && leader.ID().IsStopped() {
		return false, nil // It leaves the gate before it runs again.
	}
	return true, t.set.Summon()
}

// MayClose reports whether a call can take a descriptor away from threads that go on.
func MayClose(nr calls.Number) bool {
	return nr == sys.Close || nr == sys.Dup2 || nr == sys.Dup3 || nr == sys.CloseRange
}

// closes reports whether the thread's call may take away the descriptor that another's is for.
func (t *Thread) closes(other *Thread, made *calls.Call) bool {
	if !MayClose(t.call.Nr) || t.table != other.table && !(t.table.IsBarred() && other.table.IsBarred()) {
		return false
	}
	fd, first, second := uint32(made.Args[0]), uint32(t.call.Args[0]), uint32(t.call.Args[1])
	switch t.call.Nr {
	case sys.Close:
		return fd == first
	case sys.CloseRange:
		return first <= fd && fd <= second
	}
	return fd == second
}
