package layout

import (
	"slices"
	"sort"

	"tandem/internal/mem"
)

// ranges is a set of addresses: sorted ranges that neither touch nor overlap.
type ranges []mem.Range

// from returns the index of the first range that ends after a.
func (s ranges) from(a mem.Addr) int {
	return sort.Search(len(s), func(i int) bool { return s[i].End > a })
}

func (s ranges) covers(r mem.Range) bool {
	i := s.from(r.Start)
	return i < len(s) && s[i].Covers(r)
}

func (s ranges) overlaps(r mem.Range) bool {
	i := s.from(r.Start)
	return i < len(s) && s[i].Overlaps(r)
}

func (s *ranges) add(r mem.Range) {
	if r.Start >= r.End {
		return
	}
	first := sort.Search(len(*s), func(i int) bool { return (*s)[i].End >= r.Start })
	last := first
	for ; last < len(*s) && (*s)[last].Start <= r.End; last++ {
		r = mem.Range{Start: min(r.Start, (*s)[last].Start), End: max(r.End, (*s)[last].End)}
	}
	*s = slices.Replace(*s, first, last, r)
}

func (s *ranges) remove(r mem.Range) {
	if r.Start >= r.End {
		return
	}
	first := s.from(r.Start)
	last := first
	kept := make([]mem.Range, 0, 2)
	for ; last < len(*s) && (*s)[last].Start < r.End; last++ {
		if old := (*s)[last]; old.Start < r.Start {
			kept = append(kept, mem.Range{Start: old.Start, End: r.Start})
		}
		if old := (*s)[last]; old.End > r.End {
			kept = append(kept, mem.Range{Start: r.End, End: old.End})
		}
	}
	*s = slices.Replace(*s, first, last, kept...)
}

// take removes and returns the lowest size bytes whose start is a multiple of align.
func (s *ranges) take(size, align uint64) (mem.Range, bool) {
	for _, free := range *s {
		start := alignUp(free.Start, align)
		if start < free.End && uint64(free.End-start) >= size {
			s.remove(mem.Span(start, size))
			return mem.Span(start, size), true
		}
	}
	return mem.Range{}, false
}

func alignUp[T ~uint64](n T, align uint64) T { return (n + T(align) - 1) / T(align) * T(align) }

func intersect(a, b mem.Range) mem.Range {
	return mem.Range{Start: max(a.Start, b.Start), End: min(a.End, b.End)}
}
