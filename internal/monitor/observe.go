package monitor

import (
	"math"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/image"
	"tandem/internal/patch"
	"tandem/internal/sites"
)

// Observer is told what a program's threads do. It needs one replica, agent.Observer and
// layout.None, so nothing is protected.
type Observer interface {
	// Executes announces a program, by the name that a divergence would give it.
	Executes(name string, f *image.File)
	// Sites returns what to patch in a file, given what would be patched otherwise.
	Sites(path string, f *image.File, usual *sites.List) *sites.List
	// Listen is called for each address space that gets threads.
	Listen() Listener
}

// Listener hears what happens in one address space, in order, and one thing at a time.
type Listener interface {
	// Patched says that the sites of a file are numbered from first.
	Patched(f *image.File, first patch.SiteID)
	Accessed(agent.Access)
	Spawned(parent, child agent.Holder)
	Calls(agent.Holder, calls.Call)
	Returns(agent.Holder, calls.Call, calls.Result)
}

// observation ties a space's log to its listener.
type observation struct {
	log      *agent.Log
	listener Listener
}

// tell passes on an event, after the accesses that came before it.
func (sp *space) tell(event func(Listener)) {
	if sp.log != nil {
		sp.log.After(func() { event(sp.listener) })
	}
}

// startObserving begins to read a space's new rings.
func (s *set) startObserving() {
	if s.m.Observer == nil {
		return
	}
	sp, listener := s.space, s.m.Observer.Listen()
	sp.observation = observation{sp.rings.Follow(listener.Accessed), listener}
	for _, mod := range sp.modules {
		sp.tellPatched(mod)
	}
}

func (sp *space) tellPatched(mod *module) {
	if mod.trampolines != nil {
		sp.tell(func(l Listener) { l.Patched(mod.file, mod.firstSite) })
	}
}

// runObserved runs the current call between the two reports of it.
func (s *set) runObserved(row *calls.Row) error {
	sp, made := s.space, s.calls[0]
	sp.tell(func(l Listener) { l.Calls(s.identity(), made) })
	err := s.runGuarded(row)
	if err == nil {
		sp.tell(func(l Listener) { l.Returns(s.identity(), made, s.result) })
	}
	return err
}

// firstLimit is how far a leader thread may fill its ring before it looks at its followers.
func (s *set) firstLimit() uint64 {
	if len(s.followers()) == 0 {
		return math.MaxUint64
	}
	return 0
}
