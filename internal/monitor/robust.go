package monitor

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// The parts of a robust or priority-inheritance futex word.
const (
	futexWaiters   uint32 = 1 << 31
	futexOwnerDied uint32 = 1 << 30
	futexOwner            = futexOwnerDied - 1
)

// robustHead is the kernel's struct robust_list_head. The kernel never gets one: it would change
// the words when a thread dies, at a different moment in each replica.
type robustHead struct {
	First   mem.Addr
	Offset  mem.Addr // from an entry to its futex word
	Pending mem.Addr
}

const robustHeadSize, robustLimit = 24, 2048

func (s *set) setRobustList() error {
	if s.calls[0].Args[1] != robustHeadSize {
		return s.answer(failure(unix.EINVAL))
	}
	s.robustList = mem.Addr(s.calls[0].Args[0])
	return s.answer(0)
}

func (s *set) getRobustList() error {
	subject := s
	if id := tracee.TID(s.calls[0].Args[0]); id != 0 {
		t := s.m.threads[id]
		if t == nil || t.replica != 0 || t.set.space != s.space {
			return s.answer(failure(unix.EPERM))
		}
		subject = t.set
	}
	return s.answerThrough(1, func(t *thread, at mem.Addr) bool {
		return mem.Store(t, at, t.own(subject.robustList)) && mem.Store(t, mem.Addr(s.calls[t.replica].Args[2]), uint64(robustHeadSize))
	})
}

// robustWords lists the futex words on one replica's robust list, at that replica's addresses.
func (t *thread) robustWords() (words []mem.Addr) {
	const inheritanceBit = 1
	list := t.own(t.set.robustList)
	head, ok := mem.Load[robustHead](t, list)
	for entry := head.First &^ inheritanceBit; ok && entry != list && len(words) < robustLimit; entry &^= inheritanceBit {
		words = append(words, entry+head.Offset)
		entry, ok = mem.Load[mem.Addr](t, entry)
	}
	if pending := head.Pending &^ inheritanceBit; pending != 0 {
		words = append(words, pending+head.Offset)
	}
	return words
}

// releaseRobust marks the mutexes that an exiting thread still holds.
func (s *set) releaseRobust() error {
	if s.robustList == 0 {
		return nil
	}
	s.pairRobustWords()
	for _, word := range s.leader().robustWords() {
		if err := s.markOwnerDead(word, s.leader().tid); err != nil {
			return err
		}
	}
	return nil
}

func (s *set) markOwnerDead(word mem.Addr, owner tracee.TID) error {
	err := s.update(word, uint32(owner), func(old uint32) (uint32, bool) {
		return old&futexWaiters | futexOwnerDied, old&futexOwner == uint32(owner)
	})
	if err != nil {
		return err
	}
	return s.wakeOne(word, 0)
}

// orphan is a robust mutex in shared memory whose owner's process has gone.
type orphan struct {
	object *sharedObject
	offset uint64
	owner  tracee.TID
}

// orphanLocks frees what a dead leader held in shared memory. Its clocks tick at once. Its
// mutexes, found through a follower that has caught up, wait for a living set to mark them.
func (p *process) orphanLocks() {
	m, sp := p.m, p.space
	if !sp.shares {
		return
	}
	for s := range p.sets {
		if sp.sharedWall && s.ring != nil {
			s.ring.FreeClocks(m.sharing.walls[0], s.holder)
		}
		if s.robustList == 0 || s.home != sp {
			continue
		}
		last := s.threads[len(s.threads)-1]
		for _, word := range last.robustWords() {
			word += sp.layout.SharedBase(0) - sp.layout.SharedBase(last.replica)
			if shared, ok := sp.sharedAt(word); ok {
				m.sharing.orphans = append(m.sharing.orphans, orphan{shared.object, shared.offset + uint64(word-shared.Start), s.id})
			}
		}
	}
	for s := range m.sets {
		s.attendToOrphans()
	}
}

// attendToOrphans fetches a leader that would otherwise wait, or keep trying, for an orphaned mutex.
func (s *set) attendToOrphans() {
	switch i, _ := s.nextOrphan(); {
	case i < 0:
	case s.blocked && s.calls[0].Nr == unix.SYS_FUTEX:
		_ = s.leader().tid.Interrupt() // If it is gone, it needs no mutex.
	case s.meeting:
		s.summon()
	}
}

// nextOrphan finds an orphan that the set can reach, and its word. The index is negative if there is none.
func (s *set) nextOrphan() (index int, word mem.Addr) {
	if !s.sharesMemory() {
		return -1, 0
	}
	for i, o := range s.m.sharing.orphans {
		for _, shared := range s.space.shared {
			if shared.object == o.object && o.offset-shared.offset < shared.Size() {
				return i, shared.Start.Add(o.offset - shared.offset)
			}
		}
	}
	return -1, 0
}

// adoptOrphans marks the orphaned mutexes that the set can reach.
func (s *set) adoptOrphans() error {
	all := &s.m.sharing
	for i, word := s.nextOrphan(); i >= 0; i, word = s.nextOrphan() {
		owner := all.orphans[i].owner
		all.orphans = slices.Delete(all.orphans, i, i+1)
		if err := s.land(s.threads); err != nil {
			return err
		}
		if err := s.markOwnerDead(word, owner); err != nil {
			return err
		}
	}
	return nil
}
