package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/tracee"
)

// On a small machine, each replica's threads get cores of their own. Replicas wake each other all the
// time, and the scheduler then piles their threads on one core while the next stands idle. They all
// have the same work to do, so an even split is the best there is.

// mostSplitCores is the largest machine that is split.
const mostSplitCores = 4

// cores is how the machine is split.
type cores struct {
	all       tracee.Cores
	byReplica []tracee.Cores // nil if it is not
}

func splitCores(replicas int) cores {
	c := cores{all: monitorPID.Cores()}
	if n := c.all.Count(); n > 1 && replicas > 1 && n <= mostSplitCores && (n%replicas == 0 || replicas%n == 0) {
		c.byReplica = c.all.Deal(replicas)
	}
	return c
}

// placement is where a set's threads may run. New threads inherit it.
type placement struct {
	confined  bool // each to its replica's cores
	ownChoice bool // the program or its user has chosen the leader's
}

// placeThreads confines the threads for as long as they run beside others of their process.
func (s *set) placeThreads() error {
	c, sp := &s.m.cores, s.space
	wanted := c.byReplica != nil && !s.ownChoice && s.duty == agent.Ordering && !s.isSerial() && sp.members-sp.sleepers > 1
	switch {
	case !wanted:
		s.free()
	case s.confined:
	case s.leader().tid.Cores() != c.all:
		s.ownChoice = true
	default:
		s.confined = true
		for _, t := range s.threads {
			t.tid.Confine(c.byReplica[t.replica])
		}
	}
	return nil
}

func (s *set) free() {
	for _, t := range s.threads {
		if s.confined {
			t.tid.Confine(s.m.cores.all)
		}
	}
	s.confined = false
}

// guardPlacement frees a thread whose cores the program asks for, or chooses.
func (s *set) guardPlacement() func() error {
	made := &s.calls[0]
	if made.Nr != unix.SYS_SCHED_GETAFFINITY && made.Nr != unix.SYS_SCHED_SETAFFINITY {
		return nil
	}
	subject := s.leader()
	if tid := tracee.TID(made.Args[0]); tid != 0 {
		subject = s.m.threads[tid]
	}
	if subject == nil {
		return nil
	}
	// The thread must not be confined again while the call is on its way.
	return func() error {
		other := subject.set
		chosen := other.ownChoice || made.Nr == unix.SYS_SCHED_SETAFFINITY
		other.free()
		other.ownChoice = true
		defer func() { other.ownChoice = chosen }()
		return s.run(s.row)
	}
}
