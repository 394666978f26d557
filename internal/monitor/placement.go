package monitor

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/tracee"
)

// The scheduler does not know how replicas and the monitor depend on each other, so in two cases the
// monitor chooses their cores. Nothing depends on that but speed.

// spread is where a set's threads may run.
type spread uint8

const (
	anywhere spread = iota
	// On a small machine, each replica's threads get cores of their own. Replicas wake each other all
	// the time, and the scheduler then piles their threads on one core while the next stands idle. They
	// all have the same work to do, so an even split is the best there is.
	apart
	// A lone thread that does little but stop shares one core with the monitor. Each stop would otherwise
	// wake an idle core twice, which under a hypervisor can cost several times the stop itself.
	together
)

const (
	// mostSplitCores is the largest machine that is split.
	mostSplitCores = 4
	// longestTogether is how long threads that share a core may run before they are parted.
	longestTogether = 4 * time.Millisecond
)

// cores is how the machine is used.
type cores struct {
	all       tracee.Cores
	byReplica []tracee.Cores // nil if it is not split
	guest     *set           // the set that the monitor keeps to one core for
}

func splitCores(replicas int) cores {
	c := cores{all: monitorPID.Cores()}
	if n := c.all.Count(); n > 1 && replicas > 1 && n <= mostSplitCores && (n%replicas == 0 || replicas%n == 0) {
		c.byReplica = c.all.Deal(replicas)
	}
	return c
}

// placement is what the monitor has done with a set's cores. New threads inherit it.
type placement struct {
	spread    spread
	given     tracee.Cores // the leader's, unless it may run anywhere
	ownChoice bool         // the program or its user has chosen the leader's
}

func (s *set) wantedSpread() spread {
	c, sp := &s.m.cores, s.space
	switch {
	case s.ownChoice || s.showsCores:
	case c.byReplica != nil && s.duty == agent.Ordering && !s.isSerial() && sp.members-sp.sleepers > 1:
		return apart
	case s.stopsOften() && len(s.m.threads) == (s.m.blockedSets+1)*len(s.threads) && c.all.Count() > 1:
		return together
	}
	return anywhere
}

// placeThreads runs before the threads are released.
func (s *set) placeThreads() error {
	wanted := s.wantedSpread()
	if wanted != s.spread || wanted == together && s.m.cores.guest != s {
		s.spreadOut(wanted)
	}
	if s.spread == together {
		s.m.hurry(longestTogether)
	}
	return nil
}

func (s *set) spreadOut(wanted spread) {
	c := &s.m.cores
	if s.spread == anywhere {
		s.given = c.all
	}
	if s.leader().tid.Cores() != s.given {
		s.ownChoice, wanted = true, anywhere
	}
	shared := c.all
	if s.spread = wanted; wanted == together {
		c.guest, shared = s, tracee.CurrentCore()
		tracee.Caller.Confine(shared)
	} else {
		s.leaveMonitorsCore()
	}
	for _, t := range slices.Backward(s.threads) {
		if s.given = shared; wanted == apart {
			s.given = c.byReplica[t.replica]
		}
		if t.replica > 0 || !s.ownChoice {
			t.tid.Confine(s.given)
		}
	}
}

func (s *set) leaveMonitorsCore() {
	if c := &s.m.cores; c.guest == s {
		c.guest = nil
		tracee.Caller.Confine(c.all)
	}
}

func (s *set) free() {
	if s.spread != anywhere {
		s.spreadOut(anywhere)
	}
}

// watchPlacement parts running threads that have turned out to have work of their own.
func (s *set) watchPlacement(now time.Time) {
	switch {
	case s.spread != together:
	case now.Sub(s.pace.released) < longestTogether:
		s.m.hurry(longestTogether)
	default:
		s.free()
	}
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
		other.free()
		chosen := other.ownChoice || made.Nr == unix.SYS_SCHED_SETAFFINITY
		other.ownChoice = true
		defer func() { other.ownChoice = chosen }()
		return s.run(s.row)
	}
}

// showCores frees for good the threads of a process whose status in /proc is about to be read.
func (p *process) showCores() {
	p.showsCores = true
	for s := range p.sets {
		s.free()
	}
}
