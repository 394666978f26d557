package futex

import (
	"golang.org/x/sys/unix"

	"tandem/internal/mem"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// robustLimit is how many entries of a list the kernel would look at. It is never given one.
const robustLimit = 2048

// SetRobustList handles set_robust_list.
func (t *Thread) SetRobustList(c execute.Call) error {
	if c.Args()[1] != c.Leader().ABI().RobustHeadSize() {
		return c.Fail(unix.EINVAL)
	}
	t.robustList = mem.Addr(c.Args()[0])
	return c.Return(0)
}

// GetRobustList handles get_robust_list, for a call that asks about this set.
func (t *Thread) GetRobustList(c execute.Call) error {
	return c.ReturnThrough(1, func(asker *replica.Thread, at mem.Addr) bool {
		abi := asker.ABI()
		return abi.StoreWord(asker, at, uint64(asker.Own(t.robustList))) && abi.StoreWord(asker, mem.Addr(c.Of(asker.Index()).Args[2]), abi.RobustHeadSize())
	})
}

// robustWords lists the futex words on one replica's robust list, at that replica's addresses.
func (t *Thread) robustWords(in *replica.Thread) (words []mem.Addr) {
	const inheritanceBit = 1
	list := in.Own(t.robustList)
	head, ok := in.ABI().LoadRobustHead(in, list)
	for entry := head.First &^ inheritanceBit; ok && entry != list && len(words) < robustLimit; entry &^= inheritanceBit {
		words = append(words, entry+head.Offset)
		entry, ok = in.ABI().LoadPointer(in, entry)
	}
	if pending := head.Pending &^ inheritanceBit; pending != 0 {
		words = append(words, pending+head.Offset)
	}
	return words
}

// releaseRobust marks the mutexes that an exiting thread still holds.
func (t *Thread) releaseRobust() error {
	if t.robustList == 0 {
		return nil
	}
	leader := t.set.Leader()
	words := t.robustWords(leader)
	t.learnCounterparts(words)
	for _, word := range words {
		if err := t.markOwnerDead(word, leader.ID()); err != nil {
			return err
		}
	}
	return nil
}

// learnCounterparts tells the space of the followers' words, which no call names.
func (t *Thread) learnCounterparts(leaders []mem.Addr) {
	sp := t.set.Process().Space()
	for _, follower := range t.set.Followers() {
		own := t.robustWords(follower)
		for i := range min(len(leaders), len(own)) {
			sp.Same(leaders[i], follower.Index(), own[i])
		}
	}
}

func (t *Thread) markOwnerDead(word mem.Addr, dead tracee.TID) error {
	err := t.update(word, uint32(dead), func(old uint32) (uint32, bool) {
		return old&waiters | ownerDied, old&owner == uint32(dead)
	})
	if err != nil {
		return err
	}
	return t.wakeOne(word, 0)
}
