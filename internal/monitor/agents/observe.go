package agents

import (
	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/image"
	"tandem/internal/monitor/space"
	"tandem/internal/patch"
)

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

// IsObserved reports whether the space has a listener.
func (m *Memory) IsObserved() bool { return m.log != nil }

// Tell passes an event to any listener, after the accesses that came before it.
func (m *Memory) Tell(event func(Listener)) {
	if m.IsObserved() {
		m.log.After(func() { event(m.listener) })
	}
}

// startObserving begins to read a space's new rings.
func (m *Memory) startObserving() {
	if m.run.Listen == nil {
		return
	}
	listener := m.run.Listen()
	m.observation = observation{m.rings.Follow(listener.Accessed), listener}
	m.space.EachPatched(m.Patched)
}

// Patched implements space.Watcher.
func (m *Memory) Patched(mod *space.Module) {
	m.Tell(func(l Listener) { l.Patched(mod.Image, mod.FirstSite()) })
}
