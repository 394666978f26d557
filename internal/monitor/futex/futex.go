// Package futex changes the futex words that the kernel would: the word that joiners watch, robust
// mutexes, priority-inheritance locks and that of FUTEX_WAKE_OP. The kernel would write those at a different moment in each
// replica, so the monitor does it, as a sync op.
package futex

import (
	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/agents"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/report"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// The parts of a robust or priority-inheritance futex word.
const (
	waiters   uint32 = 1 << 31
	ownerDied uint32 = 1 << 30
	owner            = ownerDied - 1
)

// Thread is the futex state of one set.
type Thread struct {
	set     *replica.Set
	id      tracee.TID // the leader's when the set was made
	agent   *agents.Thread
	routine func() (replica.Reason, error)
	orphans *Orphans

	clearTID   mem.Addr // the word that is cleared when the thread exits
	robustList mem.Addr
}

// NewThread returns that of a set. routine releases the threads and gathers them again.
func NewThread(set *replica.Set, agent *agents.Thread, routine func() (replica.Reason, error), orphans *Orphans) *Thread {
	return &Thread{set: set, id: set.Leader().ID(), agent: agent, routine: routine, orphans: orphans}
}

// ClearAtExit names the word that joiners watch.
func (t *Thread) ClearAtExit(word mem.Addr) { t.clearTID = word }

// Execed forgets the old program's words.
func (t *Thread) Execed() { t.clearTID, t.robustList = 0, 0 }

// SetTIDAddress handles set_tid_address.
func (t *Thread) SetTIDAddress(c execute.Call) error {
	t.clearTID = mem.Addr(c.Args()[0])
	return c.Return(calls.Result(c.Leader().ID()))
}

// GetTIDAddress handles the prctl that asks for it.
func (t *Thread) GetTIDAddress(c execute.Call) error { return c.ReturnPointer(1, t.clearTID) }

// Handle takes a futex call that would change a word.
func (t *Thread) Handle(c execute.Call) error {
	command := uint32(c.Args()[1]) &^ (tracee.FutexPrivate | tracee.FutexRealtime)
	if command == wakeOpCommand {
		return t.wakeAfterChange(c)
	}
	return t.inherit(c, command)
}

// Exit gives up an exiting thread's robust mutexes, and clears the word that joiners watch.
func (t *Thread) Exit() error {
	if err := t.releaseRobust(); err != nil || t.clearTID == 0 {
		return err
	}
	if err := t.update(t.clearTID, uint32(t.set.Leader().ID()), func(uint32) (uint32, bool) { return 0, true }); err != nil {
		return err
	}
	return t.wakeOne(t.clearTID, 0)
}

func (t *Thread) wakeOne(word mem.Addr, private uint64) error {
	_, err := t.wake(word, private, 1)
	return err
}

// update changes a futex word in every replica, as a sync op of this set. guess is its likely
// value. change gives the new value for the one found, or false to leave it. A word that cannot
// be written is left alone.
func (t *Thread) update(word mem.Addr, guess uint32, change func(old uint32) (uint32, bool)) error {
	_, err := t.tryUpdate(word, guess, change)
	return err
}

// tryUpdate is update, and reports whether the word could be written.
func (t *Thread) tryUpdate(word mem.Addr, guess uint32, change func(old uint32) (uint32, bool)) (bool, error) {
	confirmed := false
	for {
		value, wanted := change(guess)
		if !wanted && confirmed {
			return true, nil
		}
		if !wanted {
			value = guess
		}
		old, ok, err := t.swap(word, guess, value)
		if err != nil || !ok || old == guess {
			return ok, err
		}
		guess, confirmed = old, true
	}
}

// swap is an ordered compare-and-swap in every replica. It returns the old value.
func (t *Thread) swap(word mem.Addr, from, to uint32) (old uint32, ok bool, err error) {
	threads, err := t.set.Stop()
	if err == nil {
		err = t.agent.Equip()
	}
	if err != nil {
		return 0, false, err
	}
	if !t.set.IsAttached() {
		old, ok = t.swapUnordered(word, from, to)
		return old, ok, nil
	}
	var saved [layout.MaxReplicas]replica.Saved
	for thread := range threads.All() {
		saved[thread.Index()] = thread.Save()
		regs := thread.Edit()
		regs.Return(0)
		regs.EnterAgent(thread.Entry(agent.Swap))
		*regs.General(x86.RDI), *regs.General(x86.RSI), *regs.General(x86.RDX) = uint64(thread.Own(word)), uint64(from), uint64(to)
	}
	reason, err := t.routine()
	if err == nil {
		threads, err = t.set.Stop()
	}
	if err != nil {
		return 0, false, err
	}
	old, ok = swapped(threads.Leader()), reason == replica.ForDone
	for thread := range threads.All() {
		if ok && swapped(thread) != old && t.agent.Mode() == agent.Ordering {
			return 0, false, &report.Divergence{Kind: report.Sync, Summary: "a futex word that the kernel would change holds different values"}
		}
		thread.Restore(saved[thread.Index()])
	}
	return old, ok, nil
}

// swapped returns what the agent's routine found in the word.
func swapped(t replica.Stopped) uint32 {
	regs := t.Regs()
	return uint32(*regs.General(x86.R10))
}

// swapUnordered serves a process whose agent has never been needed.
func (t *Thread) swapUnordered(word mem.Addr, from, to uint32) (old uint32, ok bool) {
	if old, ok = mem.Load[uint32](t.set.Leader(), word); ok && old == from {
		for _, thread := range t.set.Threads() {
			ok = mem.Store(thread, thread.Own(word), to) && ok
		}
	}
	return old, ok
}
