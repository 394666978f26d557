package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// tree knows every thread and process of a run by its id. It implements guard.Tree.
type tree struct {
	perSet    int // threads, one for each replica
	root      *process
	threads   map[tracee.TID]thread
	processes map[tracee.TID]*process // by the pid of each replica that is still to be reaped

	// newborn holds the events of threads that no clone has reported yet, and cloning counts the sets
	// that are waiting to hear of one.
	newborn map[tracee.TID][]tracee.Event
	cloning int
	calling int // sets whose leaders are inside a call
}

type thread struct {
	*replica.Thread
	set *threadSet
}

func newTree(replicas int) tree {
	return tree{perSet: replicas, threads: map[tracee.TID]thread{}, processes: map[tracee.TID]*process{}, newborn: map[tracee.TID][]tracee.Event{}}
}

// sets iterates over the live thread sets.
func (tr *tree) sets(yield func(*threadSet) bool) {
	for _, t := range tr.threads {
		if t.IsLeader() && !t.set.Task.Doomed() && !yield(t.set) {
			return
		}
	}
}

func (tr *tree) allThreads(yield func(*replica.Thread) bool) {
	for _, t := range tr.threads {
		if !yield(t.Thread) {
			return
		}
	}
}

// setOf returns the set of a thread that has not ended, or else nil.
func (tr *tree) setOf(t *replica.Thread) *threadSet {
	if found := tr.threads[t.ID()]; found.Thread == t {
		return found.set
	}
	return nil
}

// leaders iterates over the processes whose leaders have yet to be reaped.
func (tr *tree) leaders(yield func(*process) bool) {
	for pid, p := range tr.processes {
		if pid == p.PID() && !yield(p) {
			return
		}
	}
}

func (tr *tree) hasOneSet() bool { return len(tr.threads) <= tr.perSet }

// allButOneCall reports whether all sets but one are inside a call.
func (tr *tree) allButOneCall() bool { return len(tr.threads) == (tr.calling+1)*tr.perSet }

// Owner implements guard.Tree.
func (tr *tree) Owner(id tracee.TID) (programs *replica.Process, tandems bool) {
	p, tandems := tr.owner(id)
	if p == nil {
		return nil, tandems
	}
	return p.Process, false
}

func (tr *tree) owner(id tracee.TID) (programs *process, tandems bool) {
	if t, ok := tr.threads[id]; ok && t.IsLeader() {
		return t.set.process, false
	}
	if id <= 0 {
		return nil, false
	}
	pid, _ := id.Process()
	if p := tr.processes[pid]; p != nil && p.PID() == pid {
		return p, false
	}
	return nil, pid == tracee.Self || tr.processes[pid] != nil
}

// HasFollowerIn implements guard.Tree.
func (tr *tree) HasFollowerIn(group tracee.TID) bool {
	for pid, p := range tr.processes {
		if pid != p.PID() && pid.Group() == group {
			return true
		}
	}
	return false
}

// renumber follows a thread that has taken over its process's id by calling exec.
func (tr *tree) renumber(execed tracee.Event) (err error) {
	former := execed.TID
	if p := tr.processes[execed.TID]; execed.Cause == tracee.Execed {
		former, err = execed.Stop.Relative()
	} else if p != nil && p.PID() == execed.TID && p.execing != nil && p.execing.Leader().ID().Dying() {
		former = p.execing.Leader().ID() // An exec that fails late has taken the id too, and raises no event.
	}
	t, known := tr.threads[former]
	if err != nil || former == execed.TID || !known {
		return err
	}
	if first, ok := tr.threads[execed.TID]; ok {
		first.set.Task.Doom()
	}
	delete(tr.threads, former)
	t.Renumber(execed.TID)
	tr.threads[execed.TID] = t
	return nil
}

// killStrays kills the children of clones that no set saw through, because the parent died.
func (tr *tree) killStrays() {
	for tid, events := range tr.newborn {
		if events[len(events)-1].Cause != tracee.Ended {
			tid.SignalProcess(unix.SIGKILL)
		}
	}
	clear(tr.newborn)
}
