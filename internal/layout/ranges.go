package layout

import (
	"math/rand/v2"

	"tandem/internal/mem"
)

// ranges is a set of addresses, as ranges that neither touch nor overlap. They are kept in a
// treap, so that a call costs about the same however many holes a program has left.
type ranges struct{ root *node }

type node struct {
	mem.Range
	below, above *node
	rank         uint32 // random, and no less than that of any node under this one
	widest       uint64 // the greatest size here and under this node
}

func rangesOf(r mem.Range) (s ranges) {
	s.add(r)
	return s
}

func (s ranges) empty() bool { return s.root == nil }

func (s ranges) clone() ranges { return ranges{s.root.clone()} }

// after returns the first range that ends after a.
func (s ranges) after(a mem.Addr) (found mem.Range, ok bool) {
	for n := s.root; n != nil; {
		if n.End > a {
			found, ok, n = n.Range, true, n.below
		} else {
			n = n.above
		}
	}
	return found, ok
}

func (s ranges) covers(r mem.Range) bool {
	next, ok := s.after(r.Start)
	return ok && next.Covers(r)
}

func (s ranges) overlaps(r mem.Range) bool {
	next, ok := s.after(r.Start)
	return ok && next.Overlaps(r)
}

func (s *ranges) add(r mem.Range) {
	if r.Start < r.End {
		below, whole, above := s.root.cut(r)
		s.root = join(join(below, leaf(whole)), above)
	}
}

func (s *ranges) remove(r mem.Range) {
	if r.Start < r.End {
		below, whole, above := s.root.cut(r)
		below = join(below, leaf(mem.Range{Start: whole.Start, End: r.Start}))
		s.root = join(below, join(leaf(mem.Range{Start: r.End, End: whole.End}), above))
	}
}

// take removes and returns the lowest size bytes whose start is a multiple of align.
func (s *ranges) take(size, align uint64) (mem.Range, bool) {
	found, ok := s.root.fit(size, align)
	s.remove(found)
	return found, ok
}

// takeLast is take for the highest.
func (s *ranges) takeLast(size, align uint64) (mem.Range, bool) {
	found, ok := s.root.fitLast(size, align)
	s.remove(found)
	return found, ok
}

// leaf returns nil for an empty range.
func leaf(r mem.Range) *node {
	if r.Start == r.End {
		return nil
	}
	return &node{Range: r, rank: rand.Uint32(), widest: r.Size()}
}

func (n *node) clone() *node {
	if n == nil {
		return nil
	}
	copied := *n
	return copied.over(n.below.clone(), n.above.clone())
}

// over gives a node new children.
func (n *node) over(below, above *node) *node {
	n.below, n.above, n.widest = below, above, n.Size()
	for _, child := range [...]*node{below, above} {
		if child != nil {
			n.widest = max(n.widest, child.widest)
		}
	}
	return n
}

// cut takes a tree apart around r, and returns r joined with all that touched it.
func (n *node) cut(r mem.Range) (below *node, whole mem.Range, above *node) {
	switch {
	case n == nil:
		return nil, r, nil
	case n.End < r.Start:
		below, whole, above = n.above.cut(r)
		return n.over(n.below, below), whole, above
	case n.Start > r.End:
		below, whole, above = n.below.cut(r)
		return below, whole, n.over(above, n.above)
	}
	below, first, _ := n.below.cut(r)
	_, last, above := n.above.cut(r)
	return below, mem.Range{Start: min(first.Start, n.Start), End: max(last.End, n.End)}, above
}

// join makes one tree of two, of which the first lies wholly below the second.
func join(below, above *node) *node {
	switch {
	case below == nil:
		return above
	case above == nil:
		return below
	case below.rank > above.rank:
		return below.over(below.below, join(below.above, above))
	}
	return above.over(join(below, above.below), above.above)
}

func (n *node) fit(size, align uint64) (mem.Range, bool) {
	if n == nil || n.widest < size {
		return mem.Range{}, false
	}
	if found, ok := n.below.fit(size, align); ok {
		return found, true
	}
	if start := alignUp(n.Start, align); start < n.End && uint64(n.End-start) >= size {
		return mem.Span(start, size), true
	}
	return n.above.fit(size, align)
}

func (n *node) fitLast(size, align uint64) (mem.Range, bool) {
	if n == nil || n.widest < size {
		return mem.Range{}, false
	}
	if found, ok := n.above.fitLast(size, align); ok {
		return found, true
	}
	if start := (n.End - mem.Addr(size)) &^ mem.Addr(align-1); n.Size() >= size && start >= n.Start {
		return mem.Span(start, size), true
	}
	return n.below.fitLast(size, align)
}

func alignUp[T ~uint64](n T, align uint64) T { return (n + T(align) - 1) / T(align) * T(align) }

func intersect(a, b mem.Range) mem.Range {
	return mem.Range{Start: max(a.Start, b.Start), End: min(a.End, b.End)}
}
