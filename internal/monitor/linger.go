package monitor

import (
	"fmt"
	"time"

	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
	"tandem/internal/report"
)

// When a leader dies, its followers are killed too. But if the process shared memory, they first replay
// what the leader did to it: other processes' followers wait for those clocks to tick.

// lingerLimit is how long they get.
const lingerLimit = 10 * time.Second

func (p *process) leaderEnded() {
	if !p.SharesMemory() {
		p.end()
		return
	}
	p.life, p.diedAt = lingering, time.Now()
	p.DoomSets(nil)
	p.checkLingering(p.diedAt)
}

// end kills the followers, and abandons every set.
func (p *process) end() {
	p.life = ended
	for r := 1; r < len(p.PIDs()); r++ {
		p.kill(r)
	}
	p.DoomSets(nil)
}

func (p *process) checkLingering(now time.Time) {
	if p.life != lingering {
		return
	}
	overdue := now.Sub(p.diedAt) >= lingerLimit
	if p.diverged && !p.settleShared(overdue) || !p.diverged && !p.hasCaughtUp() && !overdue {
		return
	}
	p.orphanLocks()
	p.end()
}

// awaitFollowers lets those of a set that has lost its leader replay the rest, and looks again soon.
func (s *threadSet) awaitFollowers() {
	s.LeaderArrived()
	s.m.tasks.Hurry(task.FastTick)
}

// hasCaughtUp reports whether no follower has an op on shared memory left to replay.
func (p *process) hasCaughtUp() bool {
	for s := range p.members {
		for _, t := range s.Followers() {
			if p.SharesMemory() && t.Ops() < s.Leader().Ops() && p.isAlive(t.Index()) {
				s.awaitFollowers()
				return false
			}
		}
	}
	return true
}

// mustReplay reports whether a thread, in a diverged process, has ops on shared memory left to replay.
// Other processes wait for those, so it must be left to run.
func (s *threadSet) mustReplay(t *replica.Thread) bool {
	return !t.IsLeader() && s.process.diverged && s.agent.OwesShared(t.Index())
}

// settleShared reports whether the followers of a diverged process have done all that its dead
// leader did to shared memory. If one never will, the other processes' replicas no longer see
// the same memory, and the run ends.
func (p *process) settleShared(overdue bool) bool {
	for s := range p.members {
		for _, t := range s.Followers() {
			if !s.mustReplay(t) {
				continue
			}
			if overdue || !t.IsRunning() || !p.isAlive(t.Index()) {
				p.diverge(s.Number(), &report.Divergence{Kind: report.Sync,
					Summary: fmt.Sprintf("process %d made a sync op on shared memory that replica %d did not", p.PID(), t.Index()),
					Cause:   "It had diverged, and the processes that share the memory cannot go on in step without it."})
			}
			s.awaitFollowers()
			return false
		}
	}
	return true
}

// orphanLocks frees what a dead leader held in shared memory. Its clocks tick at once. Its mutexes wait
// for a living set to mark them.
func (p *process) orphanLocks() {
	if !p.SharesMemory() {
		return
	}
	p.m.orphans.Sweep(p.m.spaces.Sharing)
	for s := range p.members {
		if s.agent.FreeClocks(); s.memory == p.memory {
			s.futexes.Orphan()
		}
	}
	for s := range p.m.sets {
		if err := s.futexes.AttendToOrphans(); err != nil {
			s.fail(err)
		}
	}
}

// mayLeave reports whether nobody can need an abandoned set's ring and robust list any more.
func (s *threadSet) mayLeave() bool {
	return s.exited || s.memory == nil || !s.memory.Shares() || s.memory != s.process.memory || s.process.life == ended
}
