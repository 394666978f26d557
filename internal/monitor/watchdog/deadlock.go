package watchdog

import (
	"fmt"
	"iter"
	"time"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/monitor/replica"
	"tandem/internal/report"
)

// deadlockLooks is how many looks in a row, stallWatch apart, must find a follower at a standstill.
// Looks are counted, not seconds, so time that the monitor spends stopped counts for nothing.
const deadlockLooks = 4

// Backlogs finds a follower whose threads wait for clocks that nothing will tick. It uses no
// processor time, so it is no spinning replica. The zero value is ready for use.
//
// An op waits only for ops that the leader logged before it. So of all ops logged up to some
// moment, one can always be replayed, and its thread is not asleep in the agent, however loaded
// the machine. Threads that have replayed that far are of no account, busy or not.
type Backlogs struct {
	looked    time.Time
	followers [layout.MaxReplicas]backlog
}

// backlog is what one follower had yet to replay at some moment.
type backlog struct {
	parts []part
	still int // looks since the last sign of life
}

// part is one thread's part of a backlog. Rings are read one by one, so only those ops that a
// first pass saw are sure to have all their forerunners among those that a second saw.
type part struct {
	thread              *replica.Thread
	ring                *agent.Ring
	done, first, second agent.Count
}

// Check looks at every thread, also those of a dead leader's followers, which may still be replaying.
func (all *Backlogs) Check(now time.Time, replicas int, threads iter.Seq[*replica.Thread], fail func(*replica.Thread, error)) {
	if now.Sub(all.looked) < stallWatch {
		return
	}
	all.looked = now
	for r := 1; r < replicas; r++ {
		b := &all.followers[r]
		switch late := b.look(); {
		case late == nil:
			*b = backlogOf(r, threads)
		case b.still >= deadlockLooks && !late.Set().Dying():
			fail(late, &report.Divergence{Kind: report.Stall,
				Summary: fmt.Sprintf("replica %d waits for its turn at a sync op, and none of its threads can give it that turn", r),
				Cause:   "The agent's memory is corrupt, or a process that shared memory with this one was killed."})
		}
	}
}

func backlogOf(follower int, threads iter.Seq[*replica.Thread]) (b backlog) {
	for t := range threads {
		if ring := t.Set().Ring(); t.Index() == follower && ring != nil {
			b.parts = append(b.parts, part{thread: t, ring: ring, done: ring.Done(follower), first: ring.Done(0)})
		}
	}
	for i := range b.parts {
		b.parts[i].second = b.parts[i].ring.Done(0)
	}
	return b
}

// look returns a thread that has yet to replay what the first pass saw, if there is one.
func (b *backlog) look() (late *replica.Thread) {
	b.still++
	for i := range b.parts {
		p := &b.parts[i]
		t := p.thread
		if t.Set().Ring() != p.ring || p.done >= p.second {
			continue
		}
		if done := t.Ops(); done != p.done || b.still > 0 && !p.awaitsClock() {
			p.done, b.still = done, 0
		}
		if p.done < p.first {
			late = t
		}
	}
	return late
}

func (p *part) awaitsClock() bool {
	return !p.ring.Sleeps(p.thread.Index()) && p.thread.ID().SleepsAt(p.thread.Entry(agent.GateEnd))
}
