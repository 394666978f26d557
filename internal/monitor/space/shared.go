package space

import (
	"iter"
	"slices"

	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/sharing"
)

// Shared is where a space has some of an object.
type Shared struct {
	mem.Range
	Object *sharing.Object
	Offset uint64
	// Private means a private mapping, which shows the object until a page is written.
	Private bool
}

// Shares implements replica.Space.
func (sp *Space) Shares() bool {
	sp.shares = sp.shares || slices.ContainsFunc(sp.shared, func(s Shared) bool { return s.Object.IsCopied() && s.Object.MayHoldLocks() })
	return sp.shares
}

// Shared returns the mappings of shared memory. No other process need have them yet.
func (sp *Space) Shared() []Shared { return sp.shared }

// Objects implements sharing.User.
func (sp *Space) Objects() iter.Seq[*sharing.Object] {
	return func(yield func(*sharing.Object) bool) {
		for _, shared := range sp.shared {
			if !yield(shared.Object) {
				return
			}
		}
	}
}

// SharedAt returns the object that is mapped at an address, and the offset in it.
func (sp *Space) SharedAt(a mem.Addr) (mapping Shared, offset uint64, ok bool) {
	for _, shared := range sp.shared {
		if shared.Contains(a) {
			return shared, shared.Offset + uint64(a-shared.Start), true
		}
	}
	return Shared{}, 0, false
}

// AddShared records a shared mapping in place of whatever was there.
func (sp *Space) AddShared(threads replica.Group, shared Shared) error {
	sp.cutShared(shared.Range)
	sp.shared = append(sp.shared, shared)
	sp.Sharing.Join(sp)
	return sp.Watcher.MappedShared(threads)
}

func (sp *Space) cutShared(r mem.Range) bool {
	if !slices.ContainsFunc(sp.shared, func(shared Shared) bool { return shared.Overlaps(r) }) {
		return false
	}
	var kept []Shared
	for _, old := range sp.shared {
		for _, part := range old.Without(r) {
			kept = append(kept, Shared{part, old.Object, old.Offset + uint64(part.Start-old.Start), old.Private})
		}
	}
	sp.shared = kept
	return true
}
