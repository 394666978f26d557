// Package agents is the monitor's side of the agent. It decides what the agent must do in each address
// space, maps its memory, gives each set a slot and a ring, and switches its hooks.
package agents

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/monitor/inputs"
	"tandem/internal/monitor/passfd"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/tracee"
)

// Run is what the agents of a run have in common.
type Run struct {
	Policy  calls.Policy
	Channel *passfd.Channel
	Inputs  *inputs.Source
	// Listen, if not nil, is called for each address space that gets threads.
	Listen func() Listener

	holders   agent.Holder
	walls     []*os.File // each replica's clocks for words that processes share
	vdsoClock image.Vaddr
}

// Memory is what the agent has in one address space. It has nothing until it is first needed.
type Memory struct {
	run     *Run
	space   *space.Space
	threads map[*Thread]struct{}

	private, windows []mem.Addr // by replica
	slots            agent.Slot // that those have room for
	rings            *agent.Rings
	sharedWall       bool
	nextSlot         agent.Slot
	freeSlots        []agent.Slot

	demand
	noVDSO bool // the program makes code of its own, or the vDSO cannot read this machine's clock
	observation
}

// NewMemory returns that of a new space, which it watches.
func (r *Run) NewMemory(sp *space.Space) *Memory {
	m := &Memory{run: r, space: sp, threads: map[*Thread]struct{}{}}
	sp.Watcher = m
	return m
}

// Fork returns that of a forked child. The kernel gives it zeroed clocks, and none of its parent's rings.
func (m *Memory) Fork(sp *space.Space) *Memory {
	child := m.run.NewMemory(sp)
	child.slots = m.slots
	child.private, child.windows, child.sharedWall, child.noVDSO = m.private, m.windows, m.sharedWall, m.noVDSO
	return child
}

// Close lets go of the rings of a space that has ended.
func (m *Memory) Close() {
	if m.rings != nil {
		m.rings.Close()
		m.rings = nil
	}
}

func (m *Memory) privateOf(t *replica.Thread) agent.Private {
	return agent.Private(m.private[t.Index()])
}

func (m *Memory) windowOf(t *replica.Thread) agent.Window {
	return agent.Window{Start: m.windows[t.Index()], Replicas: len(m.windows)}
}

// Start maps the agent's memory and patches the code, if that has not been done. The first time, no
// other thread may be running in the space. The caller holds the space's lock.
func (m *Memory) Start(threads replica.Group) error { return m.start(agent.Ordering, threads) }

func (m *Memory) start(mode agent.Mode, threads replica.Group) error {
	if m.private == nil {
		l := m.space.Layout
		m.slots = agent.SlotsWithin(l.HidingRoom(), threads.Len())
		m.private, m.windows = l.Hide(agent.PrivateSize(m.slots)), l.Hide(agent.WindowSize(threads.Len(), m.slots))
		whole := func(t *replica.Thread) mem.Range { return mem.Span(m.private[t.Index()], agent.PrivateSize(m.slots)) }
		err := threads.Do(func(t *replica.Thread) replica.Request {
			return replica.MapFresh(whole(t), replica.ReadWrite, unix.MAP_NORESERVE)
		})
		if err == nil {
			// A forked child would otherwise wait for a clock that a vanished thread holds.
			err = threads.Do(func(t *replica.Thread) replica.Request { return replica.Advise(whole(t), unix.MADV_WIPEONFORK) })
		}
		if err != nil {
			return err
		}
	}
	if err := m.patchFor(mode, threads); err != nil {
		return err
	}
	if m.rings == nil {
		if err := m.mapRings(threads); err != nil {
			return fmt.Errorf("cannot start the agent in %s: %w", m.space.Program, err)
		}
	}
	return m.MappedShared(threads)
}

func (m *Memory) mapRings(threads replica.Group) error {
	leader := threads.Leader()
	fd, file, err := passfd.NewMemory(leader, tracee.OwnMemory)
	if err != nil {
		return err
	}
	if m.rings, err = agent.NewRings(file, threads.Len()); err != nil {
		return err
	}
	m.startObserving()
	if err := m.mapWindow(leader, fd); err != nil {
		return err
	}
	if err := leader.Do(replica.Close(fd)); err != nil {
		return err
	}
	return threads.Followers().Each(func(t replica.Stopped) error {
		return m.run.Channel.Lend(t, file, func(fd tracee.FD) error { return m.mapWindow(t, fd) })
	})
}

func (m *Memory) mapWindow(t replica.Stopped, fd tracee.FD) error {
	window, r := m.windowOf(t.Thread()), t.Index()
	for _, part := range [...]agent.Part{window.Cursors(r), window.Mailboxes(r), window.Rings(r, m.rings.Slots())} {
		prot := uint64(unix.PROT_READ)
		if part.Writable {
			prot = replica.ReadWrite
		}
		if err := t.Do(replica.Map(part.Range, prot, unix.MAP_SHARED|unix.MAP_FIXED_NOREPLACE, fd, part.Offset)); err != nil {
			return err
		}
		// A forked child would otherwise write its parent's rings.
		if err := t.Do(replica.Advise(part.Range, unix.MADV_DONTFORK)); err != nil {
			return err
		}
	}
	return nil
}

// takeRing returns the ring of a slot, or nil if the space has none.
func (m *Memory) takeRing(threads replica.Group, slot agent.Slot) (*agent.Ring, error) {
	if m.rings == nil {
		return nil, nil
	}
	for slot >= m.rings.Slots() {
		before := m.rings.Slots()
		if err := m.rings.Grow(); err != nil {
			return nil, err
		}
		// Extending each replica's mapping in place needs no descriptor.
		err := threads.Do(func(t *replica.Thread) replica.Request {
			old, grown := m.windowOf(t).Rings(t.Index(), before), m.windowOf(t).Rings(t.Index(), m.rings.Slots())
			return replica.Call(sys.Mremap, uint64(old.Start), old.Size(), grown.Size())
		})
		if err != nil {
			return nil, err
		}
	}
	return m.rings.Take(slot), nil
}

func (m *Memory) takeSlot() (slot agent.Slot, err error) {
	switch n := len(m.freeSlots); {
	case n > 0:
		slot, m.freeSlots = m.freeSlots[n-1], m.freeSlots[:n-1]
		return slot, nil
	case m.nextSlot < m.slots-1:
		m.nextSlot++
		return agent.CommonSlot + m.nextSlot, nil
	}
	return 0, m.space.Refuse("another thread", fmt.Sprintf("a process can have at most %d at once", m.slots-1))
}

// MappedShared implements space.Watcher. It gives the space the clocks for shared words, before any op
// on one is ordered.
func (m *Memory) MappedShared(threads replica.Group) error {
	if m.sharedWall || m.private == nil || len(m.space.Shared()) == 0 {
		return nil
	}
	for r := m.run; len(r.walls) < threads.Len(); {
		wall, err := tracee.NewMemory(tracee.OwnMemory, abi.WallSize)
		if err != nil {
			return err
		}
		r.walls = append(r.walls, wall)
	}
	m.sharedWall = true
	return threads.Each(func(t replica.Stopped) error {
		return m.run.Channel.Lend(t, m.run.walls[t.Index()], func(fd tracee.FD) error {
			return t.Do(replica.Map(m.privateOf(t.Thread()).SharedWall(), replica.ReadWrite, unix.MAP_SHARED|unix.MAP_FIXED, fd, 0))
		})
	})
}
