package pace

import (
	"slices"
	"time"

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
	// During a burst, threads keep off the core on which the monitor polls. A call then takes one thread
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
	shared    bool         // during a burst, some replicas take turns on one core
	own       tracee.Cores // the one that the monitor keeps to, if any
	sharer    *Thread      // the set that it shares that with
}

func splitCores(replicas int) cores {
	c := cores{all: tracee.Self.Cores()}
	c.several = c.all.Count() > 1
	c.shared = c.several && c.all.Count() <= replicas
	if n := c.all.Count(); c.several && replicas > 1 && n <= mostSplitCores && (n%replicas == 0 || replicas%n == 0) {
		c.byReplica = c.all.Deal(replicas)
	}
	return c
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
func (p *Pacer) releaseCore() {
	if c := &p.cores; c.sharer == nil && !p.burst.on && c.own != (tracee.Cores{}) {
		c.own = tracee.Cores{}
		tracee.Caller.Confine(c.all)
	}
}

// affinity is what the monitor has done with a set's cores.
type affinity struct {
	spread    spread
	given     tracee.Cores // the leader's, unless it may run anywhere
	ownChoice bool         // the program or its user has chosen the leader's
}

// Inherit copies a parent's cores again, as the monitor may have moved it during the clone.
func (t *Thread) Inherit(parent *Thread) {
	t.affinity = parent.affinity
	for r, thread := range t.set.Threads() {
		thread.ID().Confine(parent.set.Threads()[r].ID().Cores())
	}
}

func (t *Thread) wantedSpread() spread {
	switch usual := t.usualSpread(); {
	case t.ownChoice || t.work.SeesCores() || !t.pacer.cores.several:
		return anywhere
	case t.deservesPolling():
		return aside
	case usual == anywhere && t.stopsOften() && !t.pacer.burst.on && t.work.IsLastAwake():
		return together
	default:
		return usual
	}
}

// usualSpread is for threads that make few calls.
func (t *Thread) usualSpread() spread {
	if t.pacer.cores.byReplica != nil && t.work.IsParallel() {
		return apart
	}
	return anywhere
}

// Place chooses the cores of threads that are about to be released.
func (t *Thread) Place() {
	wanted := t.wantedSpread()
	if wanted != t.spread || wanted == together && t.pacer.cores.sharer != t {
		t.spreadOut(wanted)
	}
	if t.spread == together {
		t.pacer.tasks.Hurry(longestTogether)
	}
}

func (t *Thread) spreadOut(wanted spread) {
	c := &t.pacer.cores
	if t.spread == anywhere {
		t.given = c.all
	}
	if t.set.Leader().ID().Cores() != t.given {
		t.ownChoice, wanted = true, anywhere
	}
	if c.shared && (wanted == aside) != (t.spread == aside) {
		// A follower that ran first would keep its leader from going ahead.
		for _, follower := range t.set.Followers() {
			follower.ID().SetMeek(wanted == aside)
		}
	}
	if t.spread = wanted; wanted == together {
		c.sharer = t
	}
	if wanted == together || wanted == aside {
		c.keepToOne()
	}
	if wanted != together {
		t.leaveMonitorsCore()
	}
	for r, thread := range slices.Backward(t.set.Threads()) {
		if t.given = c.of(wanted, r); r > 0 || !t.ownChoice {
			thread.ID().Confine(t.given)
		}
	}
}

func (t *Thread) leaveMonitorsCore() {
	if c := &t.pacer.cores; c.sharer == t {
		c.sharer = nil
		t.pacer.releaseCore()
	}
}

// stepBack gives the monitor's core back to threads that are not polled any more.
func (t *Thread) stepBack() {
	if t.spread == aside {
		t.spreadOut(t.usualSpread())
	}
}

// Free lets the threads run wherever the program may.
func (t *Thread) Free() {
	if t.spread != anywhere {
		t.spreadOut(anywhere)
	}
}

// Tick runs at each alarm while the set is meeting. It parts threads that have turned out to have work
// of their own.
func (t *Thread) Tick() {
	switch {
	case t.spread == aside && !t.polled:
		t.stepBack()
	case t.spread != together:
	case clock().since(t.released) < longestTogether:
		t.pacer.tasks.Hurry(longestTogether)
	default:
		t.Free()
	}
}

// Showing runs a call by which the program asks for the set's cores, or chooses them. The threads must
// not be confined again while that is on its way.
func (t *Thread) Showing(chooses bool, call func() error) error {
	t.Free()
	chosen := t.ownChoice || chooses
	t.ownChoice = true
	defer func() { t.ownChoice = chosen }()
	return call()
}
