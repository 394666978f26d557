package check

import (
	"tandem/internal/calls"
	"tandem/internal/tracee"
)

// Buffers is where the monitor copies and compares one call. All sets use the same, so none may wait
// while it needs them; each helper has its own. The zero value is ready for use.
type Buffers struct {
	checker      calls.Checker
	stage        calls.Stage
	sealed, open tracee.Workspace
	copied       calls.Call
	views        []calls.Call
	renumbered   behindCopy
	uses         uint64
}

// prepare makes the stage stand for two halves of a size.
func (b *Buffers) prepare(size uint64) (err error) {
	b.uses++
	if have := min(b.sealed.Size(), b.open.Size()); have < size || have > max(size, keptArea) {
		b.sealed.Close()
		b.open.Close()
		b.open = tracee.Workspace{}
		if b.sealed, err = tracee.NewWorkspace(max(size, keptArea)); err == nil {
			b.open, err = tracee.NewWorkspace(max(size, keptArea))
		}
	}
	b.stage.Sealed.Bytes, b.stage.Open.Bytes = b.sealed.Bytes, b.open.Bytes
	return err
}

// ledBy returns some calls with a copy at their head.
func (b *Buffers) ledBy(copied calls.Call, rest []calls.Call) []calls.Call {
	b.views = append(append(b.views[:0], copied), rest...)
	return b.views
}

// behindCopy numbers the replicas from 1, as they are when a copy leads.
type behindCopy struct{ calls.Addresses }

func (b *behindCopy) Recall(leader uint64, replica int) uint64 {
	return b.Addresses.Recall(leader, replica-1)
}

// behind returns one without allocating: until the first collection, each new page of the heap is a fault.
func (b *Buffers) behind(addresses calls.Addresses) *behindCopy {
	b.renumbered.Addresses = addresses
	return &b.renumbered
}
