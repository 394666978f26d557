package monitor

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/report"
)

// Reach is how much of the program a divergence ends.
type Reach string

// The reaches.
const (
	StopAll     Reach = "stop"    // every process
	StopProcess Reach = "process" // the one that diverged, so that its parent can replace it
)

// Reaches lists them, with the default first.
var Reaches = []Reach{StopAll, StopProcess}

// Containment says what follows a divergence.
type Containment struct {
	OnDivergence Reach
	Contained    func(*report.Divergence) // announces each that the run outlives
}

// contain ends only the culprit's process, if err is a divergence that the run may outlive. It
// reports whether it did. Parents hear only of leaders, so every replica of the parent sees the
// same death by SIGKILL.
func (m *monitor) contain(culprit *set, err error) bool {
	d, diverged := errors.AsType[*report.Divergence](err)
	if !diverged || m.OnDivergence != StopProcess || m.failure != nil || culprit.diverged {
		return false
	}
	tainted := culprit.sameMemory()
	// Nothing in the program would replace its head, so the caller must be told to.
	if slices.ContainsFunc(tainted, (*process).isHead) {
		return false
	}
	for _, p := range tainted {
		p.diverged, p.ending = true, true
		for s := range p.sets {
			s.doom()
		}
	}
	culprit.describe(d)
	for _, p := range tainted {
		if p.alive(0) {
			p.pids[0].SignalProcess(unix.SIGKILL)
		}
	}
	m.record(d)
	m.Contained(d)
	return true
}

// sameMemory returns p and the other processes in its address space, such as a vfork's parent.
func (p *process) sameMemory() []*process {
	all := []*process{p}
	for pid, other := range p.m.processes {
		if pid == other.pids[0] && other != p && other.space == p.space {
			all = append(all, other)
		}
	}
	return all
}

// record puts a divergence in the report.
func (m *monitor) record(d *report.Divergence) {
	d.Time = time.Now()
	if m.report.Divergence = d; m.OnDivergence == StopProcess {
		m.report.List(d)
	}
}

// mustReplay reports whether the thread, in a diverged process, has ops on shared memory left to
// replay. Other processes wait for those, so it must be left to run.
func (t *thread) mustReplay() bool {
	s, walls := t.set, t.set.m.sharing.walls
	return t.replica > 0 && s.diverged && s.ring != nil && s.space.sharedWall && s.ring.OwesShared(t.replica, walls[0], walls[t.replica])
}

// settleShared reports whether the followers of a diverged process have done all that its dead
// leader did to shared memory. If one never will, the other processes' replicas no longer see
// the same memory, and the run ends.
func (p *process) settleShared(overdue bool) bool {
	for s := range p.sets {
		for _, t := range s.followers() {
			if !t.mustReplay() {
				continue
			}
			if overdue || !t.isRunning() || !p.alive(t.replica) {
				p.m.fail(&set{process: p, number: s.number}, &report.Divergence{Kind: report.Sync,
					Summary: fmt.Sprintf("process %d made a sync op on shared memory that replica %d did not", p.pids[0], t.replica),
					Cause:   "It had diverged, and the processes that share the memory cannot go on in step without it."})
			}
			s.ring.LeaderStopped()
			p.m.hurry(fastWatch)
			return false
		}
	}
	return true
}
