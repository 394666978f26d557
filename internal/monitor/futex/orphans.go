package futex

import (
	"slices"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/sharing"
	"tandem/internal/monitor/space"
	"tandem/internal/tracee"
)

// Orphans holds the robust mutexes in shared memory whose owners' processes have gone. Each waits for
// a living set to mark it. The zero value has none.
type Orphans struct{ all []orphan }

type orphan struct {
	object *sharing.Object
	offset uint64
	owner  tracee.TID
}

// Sweep forgets those in memory that no process maps.
func (o *Orphans) Sweep(objects *sharing.Objects) {
	if len(o.all) > 0 {
		used := objects.InUse()
		o.all = slices.DeleteFunc(o.all, func(found orphan) bool { return !used[found.object] })
	}
}

// Orphan notes the mutexes that the set's dead leader held, as a follower that has caught up lists them.
func (t *Thread) Orphan() {
	if t.robustList == 0 {
		return
	}
	sp, last := space.Of(t.set.Process()), t.set.Threads()[len(t.set.Followers())]
	for _, word := range t.robustWords(last) {
		if shared, offset, ok := sp.SharedAt(word + sp.Layout.SharedZone(0).Start - sp.Layout.SharedZone(last.Index()).Start); ok {
			t.orphans.all = append(t.orphans.all, orphan{shared.Object, offset, t.id})
		}
	}
}

// AttendToOrphans fetches a leader that would otherwise wait, or keep trying, for an orphaned mutex.
func (t *Thread) AttendToOrphans() error {
	switch i, _ := t.nextOrphan(); {
	case i < 0:
	case t.set.Phase() == replica.Calling && t.set.Leader().Call().Nr == sys.Futex:
		return t.set.Leader().Interrupt()
	case t.set.IsMeeting():
		return t.set.Summon()
	}
	return nil
}

// nextOrphan finds an orphan that the set can reach, and its word. The index is negative if there is none.
func (t *Thread) nextOrphan() (index int, word mem.Addr) {
	if len(t.orphans.all) == 0 || !t.set.Process().SharesMemory() {
		return -1, 0
	}
	for i, o := range t.orphans.all {
		for _, shared := range space.Of(t.set.Process()).Shared() {
			if shared.Object == o.object && o.offset-shared.Offset < shared.Size() {
				return i, shared.Start.Add(o.offset - shared.Offset)
			}
		}
	}
	return -1, 0
}

// AdoptOrphans marks the orphaned mutexes that the set can reach.
func (t *Thread) AdoptOrphans() error {
	for i, word := t.nextOrphan(); i >= 0; i, word = t.nextOrphan() {
		dead := t.orphans.all[i].owner
		t.orphans.all = slices.Delete(t.orphans.all, i, i+1)
		if err := t.markOwnerDead(word, dead); err != nil {
			return err
		}
	}
	return nil
}
