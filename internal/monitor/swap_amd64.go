package monitor

import (
	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// update changes a futex word in every replica, as a sync op of this set. guess is its likely
// value. change gives the new value for the one found, or false to leave it. A word that cannot
// be written is left alone.
func (s *set) update(word mem.Addr, guess uint32, change func(old uint32) (uint32, bool)) error {
	confirmed := false
	for {
		value, wanted := change(guess)
		if !wanted && confirmed {
			return nil
		}
		if !wanted {
			value = guess
		}
		old, ok, err := s.swap(word, guess, value)
		if err != nil || !ok || old == guess {
			return err
		}
		guess, confirmed = old, true
	}
}

// swap is an ordered compare-and-swap in every replica. It returns the old value.
func (s *set) swap(word mem.Addr, from, to uint32) (old uint32, ok bool, err error) {
	s.inRoutine = true
	defer func() { s.inRoutine = false }()
	if err := s.equip(); err != nil {
		return 0, false, err
	}
	if !s.seated {
		return s.swapUnordered(word, from, to)
	}
	var saved [layout.MaxReplicas]tracee.Regs
	for r, t := range s.threads {
		saved[r] = t.regs
		t.regs.Aim(t.entry(agent.Swap), 0, tracee.Args{uint64(t.own(word)), uint64(from), uint64(to)})
		t.stale = true
	}
	offside := s.leader().offside
	if err = s.release(); err == nil {
		err = s.gather()
	}
	if err != nil {
		return 0, false, err
	}
	old, ok = uint32(s.leader().regs.R8), s.leader().arrival == forDone
	for r, t := range s.threads {
		if ok && uint32(t.regs.R8) != old && s.mode == agent.Ordering {
			return 0, false, &report.Divergence{Kind: report.Sync, Summary: "a futex word that the kernel would change holds different values"}
		}
		t.regs, t.stale, t.offside = saved[r], true, offside
	}
	return old, ok, nil
}

// swapUnordered serves a process whose agent has never been needed.
func (s *set) swapUnordered(word mem.Addr, from, to uint32) (old uint32, ok bool, err error) {
	if old, ok = mem.Load[uint32](s.leader(), word); ok && old == from {
		for _, t := range s.threads {
			ok = mem.Store(t, t.own(word), to) && ok
		}
	}
	return old, ok, nil
}
