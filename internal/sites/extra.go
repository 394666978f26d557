package sites

import (
	"errors"
	"slices"

	"tandem/internal/image"
)

// At returns the sync op at an address that someone else has chosen, or says why it cannot be one.
func At(f *image.File, addr image.Vaddr) (Site, error) {
	fn, ok := f.FunctionAt(addr)
	if !ok {
		return Site{}, errors.New("it is in no known function")
	}
	for in := range f.Instructions(fn) {
		if in.Addr != addr {
			continue
		}
		site := syncOp(in)
		if !holds(f, site) {
			return Site{}, errors.New("the instruction there does not load or store one word of memory")
		}
		return site, nil
	}
	return Site{}, errors.New("no instruction starts there")
}

func syncOp(in *image.Instruction) Site {
	if in.IsAtomic() {
		return Site{in.Addr, Atomic}
	}
	return Site{in.Addr, Plain}
}

// With returns a list that also has the extra sites.
func (l *List) With(f *image.File, extra []Site) *List {
	return l.with(extra, entriesNear(f, l.strangers(f, extra)))
}

// strangers returns, sorted, those of the extra sites whose functions' entries the list does not have.
func (l *List) strangers(f *image.File, extra []Site) []Site {
	found := slices.DeleteFunc(slices.Clone(extra), func(site Site) bool {
		fn, ok := f.FunctionAt(site.Addr)
		i, _ := slices.BinarySearchFunc(l.Sites, Site{Addr: fn.Start}, byAddress)
		return ok && i < len(l.Sites) && fn.Contains(l.Sites[i].Addr)
	})
	slices.SortFunc(found, byAddress)
	return slices.Compact(found)
}

func (l *List) with(extra []Site, entries []image.Vaddr) *List {
	if len(extra) == 0 {
		return l
	}
	all := &List{Sites: slices.Concat(l.Sites, extra), Entries: slices.Concat(l.Entries, entries)}
	slices.SortStableFunc(all.Sites, byAddress)
	slices.Sort(all.Entries)
	all.Sites = slices.CompactFunc(all.Sites, func(a, b Site) bool { return a.Addr == b.Addr })
	all.Entries = slices.Compact(all.Entries)
	return all
}

// Sparing returns a list whose patches leave alone the instructions at the given sites.
func (l *List) Sparing(spared []Site) *List {
	if len(spared) == 0 {
		return l
	}
	kept := &List{Sites: slices.Clone(l.Sites), Entries: append(make([]image.Vaddr, 0, len(l.Entries)+len(spared)), l.Entries...)}
	for _, site := range spared {
		kept.Sites = slices.DeleteFunc(kept.Sites, func(s Site) bool { return s.Addr == site.Addr })
		// An instruction with an entry inside it is never moved.
		if i, known := slices.BinarySearch(kept.Entries, site.Addr+1); !known {
			kept.Entries = slices.Insert(kept.Entries, i, site.Addr+1)
		}
	}
	return kept
}
