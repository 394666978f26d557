package monitor

import (
	"fmt"
	"time"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/report"
)

// deadlockLooks is how many looks in a row, stallWatch apart, must find a follower at a standstill.
// Looks are counted, not seconds, so time that the monitor spends stopped counts for nothing.
const deadlockLooks = 4

// backlogs finds a follower whose threads wait for clocks that nothing will tick. It uses no
// processor time, so it is no spinning replica.
//
// An op waits only for ops that the leader logged before it. So of all ops logged up to some
// moment, one can always be replayed, and its thread is not asleep in the agent, however loaded
// the machine. Threads that have replayed that far are of no account, busy or not.
type backlogs struct {
	looked    time.Time
	followers [layout.MaxReplicas]backlog
}

// backlog is what one follower had yet to replay at some moment.
type backlog struct {
	debts []debt
	still int // looks since the last sign of life
}

// debt is one thread's part of a backlog. Rings are read one by one, so only those ops that a
// first pass saw are sure to have all their forerunners among those that a second saw.
type debt struct {
	thread              *thread
	ring                *agent.Ring
	done, first, second agent.Count
}

func (m *monitor) checkBacklogs(now time.Time) {
	if now.Sub(m.backlogs.looked) < stallWatch {
		return
	}
	m.backlogs.looked = now
	for r := 1; r < m.Replicas; r++ {
		b := &m.backlogs.followers[r]
		switch late := b.look(); {
		case late == nil:
			*b = backlog{debts: m.debtsOf(r)}
		case b.still >= deadlockLooks && !late.set.dying():
			m.fail(late.set, &report.Divergence{Kind: report.Stall,
				Summary: fmt.Sprintf("replica %d waits for its turn at a sync op, and none of its threads can give it that turn", r),
				Cause:   "The agent's memory is corrupt, or a process that shared memory with this one was killed."})
		}
	}
}

// debtsOf includes the sets of a dead leader, whose followers may still be replaying.
func (m *monitor) debtsOf(replica int) (debts []debt) {
	for _, t := range m.threads {
		if ring := t.set.ring; t.replica == replica && ring != nil {
			debts = append(debts, debt{thread: t, ring: ring, done: ring.Done(replica), first: ring.Done(0)})
		}
	}
	for i := range debts {
		debts[i].second = debts[i].ring.Done(0)
	}
	return debts
}

// look returns a thread that has yet to replay what the first pass saw, if there is one.
func (b *backlog) look() (late *thread) {
	b.still++
	for i := range b.debts {
		d := &b.debts[i]
		t := d.thread
		if t.set.ring != d.ring || d.done >= d.second {
			continue
		}
		if done := d.ring.Done(t.replica); done != d.done || b.still > 0 && !t.awaitsClock() {
			d.done, b.still = done, 0
		}
		if d.done < d.first {
			late = t
		}
	}
	return late
}

func (t *thread) awaitsClock() bool {
	return !t.set.ring.Sleeps(t.replica) && t.tid.SleepsAt(t.entry(agent.GateEnd))
}
