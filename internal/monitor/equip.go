package monitor

import (
	"fmt"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/mem"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// wantedMode is what the agent must do for the space's threads now.
func (sp *space) wantedMode() agent.Mode {
	switch {
	case sp.agent != agent.None && (sp.members-sp.sleepers > 1 && sp.agent != agent.Serial || sp.shares):
		return agent.Ordering
	// Without an agent, other threads may be running the code that would be patched.
	case (sp.timestamps > hotTimestamps || sp.wantsCalls) && (sp.agent != agent.None || sp.members == 1) || sp.rings != nil:
		return agent.Timing
	}
	return agent.Idle
}

// equip gives the stopped threads what the agent needs before they run again. Every replica is
// at the same point, so the agent can be switched on or off.
func (s *set) equip() error {
	sp, mode := s.space, s.space.wantedMode()
	if mode != agent.Idle && s.ring == nil || sp.private != nil && !s.seated {
		if err := s.land(s.threads); err != nil {
			return err
		}
		if err := s.holding(&sp.lock, func() error { return s.takeSlot(mode) }); err != nil {
			return err
		}
	}
	if mode != s.mode {
		s.mode = mode
		if err := each(s.threads, func(t *thread) error {
			hooks := sp.agent.Hooks(mode, t.replica, s.m.gates[t.replica])
			if mode != agent.Idle && s.takesCalls() {
				hooks.Call = agent.CallHook(t.replica, s.m.gates[t.replica])
			}
			if !mem.Store(t, t.block().Add(agent.HooksOffset), hooks) {
				return t.unreachable()
			}
			return nil
		}); err != nil {
			return err
		}
	}
	s.setAttention(len(s.held) > 0 && !s.postponed && !s.inRoutine)
	return nil
}

func (t *thread) block() mem.Addr {
	if !t.set.seated {
		return 0
	}
	return t.private().Block(t.set.slot)
}

func (t *thread) private() agent.Private { return agent.Private(t.set.space.private[t.replica]) }

func (t *thread) window() agent.Window {
	return agent.Window{Start: t.set.space.windows[t.replica], Replicas: len(t.set.threads)}
}

// takeSlot gives the set its blocks and, unless the agent is idle, its ring.
func (s *set) takeSlot(mode agent.Mode) error {
	sp := s.space
	if mode == agent.Ordering {
		if err := s.checkOrderable(); err != nil {
			return err
		}
	}
	if mode != agent.Idle {
		if err := s.startAgent(); err != nil {
			return err
		}
	}
	if !s.seated {
		if err := s.chooseSlot(); err != nil {
			return err
		}
	}
	if sp.rings != nil {
		for s.slot >= sp.rings.Slots() {
			if err := s.growRings(); err != nil {
				return err
			}
		}
		s.ring = sp.rings.Take(s.slot)
	}
	s.mode, s.attention = agent.Idle, false
	return each(s.threads, func(t *thread) error {
		t.regs.Gs_base, t.stale = uint64(t.block()), true
		if !mem.Store(t, t.block(), abi.Block{
			Hooks: sp.agent.Hooks(agent.Idle, t.replica, s.m.gates[t.replica]),
			Links: sp.agent.Links(t.private(), t.window(), t.replica, s.slot, s.identity(), sp.layout.SharedBase(t.replica)),
			Limit: s.firstLimit(),
		}) {
			return t.unreachable()
		}
		return nil
	})
}

func (s *set) chooseSlot() error {
	sp := s.space
	switch n := len(sp.freeSlots); {
	case n > 0:
		s.slot, sp.freeSlots = sp.freeSlots[n-1], sp.freeSlots[:n-1]
	case sp.nextSlot < abi.MaxThreads-1:
		sp.nextSlot++
		s.slot = agent.CommonSlot + sp.nextSlot
	default:
		return s.refuse("another thread", fmt.Sprintf("a process can have at most %d at once", abi.MaxThreads-1))
	}
	s.seated = true
	return nil
}

// identity returns the number by which the agent knows the set.
func (s *set) identity() agent.Holder {
	if s.holder == 0 {
		s.m.holders++
		s.holder = s.m.holders
	}
	return s.holder
}

// startAgent maps the agent's memory and patches the code, if that has not been done. The first
// time, no other thread may be running in the space. The caller holds the space's lock.
func (s *set) startAgent() error {
	sp := s.space
	if sp.private == nil {
		sp.private, sp.windows = sp.layout.Hide(agent.PrivateSize), sp.layout.Hide(agent.WindowSize(len(s.threads)))
		whole := func(t *thread) mem.Range { return mem.Span(mem.Addr(t.private()), agent.PrivateSize) }
		err := doAll(s.threads, func(t *thread) request { return anonymous(whole(t), readWrite, unix.MAP_NORESERVE) })
		if err == nil {
			// A forked child would otherwise wait for a clock that a vanished thread holds.
			err = doAll(s.threads, func(t *thread) request { return advise(whole(t), unix.MADV_WIPEONFORK) })
		}
		for i := 0; err == nil && i < len(sp.modules); i++ {
			err = s.patch(sp.modules[i])
		}
		if err != nil {
			return err
		}
	}
	if sp.rings == nil {
		if err := s.mapRings(); err != nil {
			return fmt.Errorf("cannot start the agent in %s: %w", sp.program, err)
		}
	}
	return s.mapSharedWall()
}

func advise(r mem.Range, advice uint64) request {
	return call(unix.SYS_MADVISE, uint64(r.Start), r.Size(), advice)
}

func (s *set) mapRings() error {
	leader := s.leader()
	fd, file, err := leader.newMemory("tandem")
	if err != nil {
		return err
	}
	rings, err := agent.NewRings(file, len(s.threads))
	if err != nil {
		return err
	}
	s.space.rings = rings
	s.startObserving()
	if err := leader.mapWindow(fd); err != nil {
		return err
	}
	if err := leader.close(fd); err != nil {
		return err
	}
	return each(s.followers(), func(t *thread) error { return t.lend(file, t.mapWindow) })
}

func (t *thread) mapWindow(fd tracee.FD) error {
	window := t.window()
	parts := [...]agent.Part{window.Cursors(t.replica), window.Mailboxes(t.replica), window.Rings(t.replica, t.set.space.rings.Slots())}
	for _, part := range parts {
		prot := uint64(unix.PROT_READ)
		if part.Writable {
			prot = readWrite
		}
		if err := t.do(mapping(part.Range, prot, unix.MAP_SHARED|unix.MAP_FIXED_NOREPLACE, fd, part.Offset)); err != nil {
			return err
		}
		// A forked child would otherwise write its parent's rings.
		if err := t.do(advise(part.Range, unix.MADV_DONTFORK)); err != nil {
			return err
		}
	}
	return nil
}

// growRings extends each replica's mapping in place, which needs no descriptor.
func (s *set) growRings() error {
	rings := s.space.rings
	before := rings.Slots()
	if err := rings.Grow(); err != nil {
		return err
	}
	return doAll(s.threads, func(t *thread) request {
		old := t.window().Rings(t.replica, before)
		return call(unix.SYS_MREMAP, uint64(old.Start), old.Size(), t.window().Rings(t.replica, rings.Slots()).Size())
	})
}

// countOps adds what the agent has done for the set to the statistics, once.
func (s *set) countOps() {
	s.addOps(&s.m.report.Stats)
	s.counted = true
}

// addOps adds to stats what countOps has yet to.
func (s *set) addOps(stats *report.Stats) {
	if s.ring != nil && !s.counted {
		made, records := s.ring.Calls()
		stats.SyncOps += believable(uint64(max(s.ring.Done(0), records) - records))
		stats.CallsInProcess += believable(made)
	}
}
