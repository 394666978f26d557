package channels

import (
	"cmp"
	"slices"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/mem"
)

// A shape is the buffers of each message in one replica's write.
type shape [][]mem.Range

// shapesOf returns that of each replica's. It fails if their sizes differ, or a message names an address.
func shapesOf(abi *guest.ABI, made []calls.Call) ([]shape, bool) {
	sameSizes := func(a, b []mem.Range) bool {
		return slices.EqualFunc(a, b, func(a, b mem.Range) bool { return a.Size() == b.Size() })
	}
	shapes := make([]shape, len(made))
	for r, call := range made {
		for _, message := range abi.Messages(call.Mem, call.Nr, call.Args) {
			if message.Addressed {
				return nil, false
			}
			shapes[r] = append(shapes[r], abi.Buffers(call.Mem, message))
		}
		if !slices.EqualFunc(shapes[0], shapes[r], sameSizes) {
			return nil, false
		}
	}
	return shapes, true
}

func (s shape) equal(other shape) bool { return slices.EqualFunc(s, other, slices.Equal) }

// isDisjoint reports whether no byte is in two buffers.
func (s shape) isDisjoint() bool {
	all := slices.DeleteFunc(slices.Concat(s...), func(r mem.Range) bool { return r.Size() == 0 })
	slices.SortFunc(all, func(a, b mem.Range) int { return cmp.Compare(a.Start, b.Start) })
	for i := 1; i < len(all); i++ {
		if all[i].Start < all[i-1].End {
			return false
		}
	}
	return true
}
