package monitor

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/tracee"
)

// The scheduler does not know how replicas and the monitor depend on each other, so in three cases the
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
	// During a rush, threads keep off the core on which the monitor polls. A call then takes one thread
	// switch where cores are few, and none where they are many.
	aside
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
	several   bool
	own       tracee.Cores // the one that the monitor keeps to, if any
	guest     *set         // the set that it shares that with
}

func splitCores(replicas int) cores {
	c := cores{all: monitorPID.Cores()}
	c.several = c.all.Count() > 1
	if n := c.all.Count(); c.several && replicas > 1 && n <= mostSplitCores && (n%replicas == 0 || replicas%n == 0) {
		c.byReplica = c.all.Deal(replicas)
	}
	return c
}

// placement is what the monitor has done with a set's cores.
type placement struct {
	spread    spread
	given     tracee.Cores // the leader's, unless it may run anywhere
	ownChoice bool         // the program or its user has chosen the leader's
}

// inheritPlacement copies the parent's cores again, as the monitor may have moved it during the clone.
func (s *set) inheritPlacement(parent *set) {
	s.placement = parent.placement
	for r, t := range s.threads {
		t.tid.Confine(parent.threads[r].tid.Cores())
	}
}

func (s *set) wantedSpread() spread {
	switch usual := s.usualSpread(); {
	case s.ownChoice || len(s.statusFiles) > 0 || !s.m.cores.several:
		return anywhere
	case s.deservesHearing():
		return aside
	case usual == anywhere && s.stopsOften() && !s.m.rush.on && len(s.m.threads) == (s.m.blockedSets+1)*len(s.threads):
		return together
	default:
		return usual
	}
}

// usualSpread is for threads that make few calls.
func (s *set) usualSpread() spread {
	if sp := s.space; s.m.cores.byReplica != nil && s.mode == agent.Ordering && !s.isSerial() && sp.members-sp.sleepers > 1 {
		return apart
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
	if s.spread = wanted; wanted == together {
		c.guest = s
	}
	if wanted == together || wanted == aside {
		c.keepToOne()
	}
	if wanted != together {
		s.leaveMonitorsCore()
	}
	for _, t := range slices.Backward(s.threads) {
		if s.given = c.of(wanted, t.replica); t.replica > 0 || !s.ownChoice {
			t.tid.Confine(s.given)
		}
	}
}

func (c *cores) of(how spread, replica int) tracee.Cores {
	switch how {
	case apart:
		return c.byReplica[replica]
	case together:
		return c.own
	case aside:
		return c.all.Without(c.own)
	}
	return c.all
}

func (c *cores) keepToOne() {
	if c.own == (tracee.Cores{}) {
		c.own = tracee.CurrentCore()
		tracee.Caller.Confine(c.own)
	}
}

// releaseCore lets the monitor run anywhere again, if nothing needs it to stay.
func (m *monitor) releaseCore() {
	if c := &m.cores; c.guest == nil && !m.rush.on && c.own != (tracee.Cores{}) {
		c.own = tracee.Cores{}
		tracee.Caller.Confine(c.all)
	}
}

func (s *set) leaveMonitorsCore() {
	if c := &s.m.cores; c.guest == s {
		c.guest = nil
		s.m.releaseCore()
	}
}

// stepBack gives the monitor's core back to threads that it no longer listens to.
func (s *set) stepBack() {
	if s.spread == aside && s.space != nil {
		s.spreadOut(s.usualSpread())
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
	case s.spread == aside && !s.pace.heard:
		s.stepBack()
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

// showCores frees the threads of a process for as long as it has its status in /proc open.
func (p *process) showCores(status tracee.FD) {
	if !slices.Contains(p.statusFiles, status) {
		p.statusFiles = append(p.statusFiles, status)
	}
	for s := range p.sets {
		s.free()
	}
}
