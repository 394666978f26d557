package sites

import (
	"cmp"
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// fits reports whether a list from the cache is safe to patch f by. The checksum is no secret, and
// a forged list could otherwise have a jump written into the middle of an instruction, or over
// the place that a branch leads to, where its bytes would run as other code.
func (l *List) fits(f *image.File) bool {
	if slices.ContainsFunc(l.Entries, func(at image.Vaddr) bool { return !f.IsCode(at, at+1) }) {
		return false
	}
	targets, strays, ok := l.read(f)
	unlisted := func(at image.Vaddr) bool {
		_, found := slices.BinarySearch(l.Entries, at)
		return !found
	}
	return ok && !slices.ContainsFunc(targets, unlisted) && (len(strays) == 0 || straysFit(f, strays))
}

// fitted makes a fresh list fit. The check reads only some functions, and so may take more for entries than the scan has.
func (l *List) fitted(f *image.File) *List {
	targets, _, _ := l.read(f)
	l.Entries = slices.Compact(slices.Sorted(slices.Values(append(targets, l.Entries...))))
	return l
}

// read checks the functions that hold sites. It returns each place near a site to which their jump tables
// lead, and the sites that are in no function.
func (l *List) read(f *image.File) (targets []image.Vaddr, strays []Site, ok bool) {
	var switches []image.Function
	for rest := l.Sites; len(rest) > 0; {
		fn, ok := f.FunctionAt(rest[0].Addr)
		if !ok {
			strays, rest = append(strays, rest[0]), rest[1:]
		} else if rest, ok = l.fitsFunction(f, fn, rest, &switches); !ok {
			return nil, nil, false
		}
	}
	if len(switches) > 0 {
		slices.SortFunc(switches, func(a, b image.Function) int { return cmp.Compare(a.Start, b.Start) })
		targets = f.OwnEntries(slices.Compact(switches), addressesOf(l.Sites))
	}
	return targets, strays, true
}

// straysFit checks the sites in code that only the scanner takes for functions. The patcher
// assumes nothing about the entries there.
func straysFit(f *image.File, strays []Site) bool {
	for _, fn := range functionBounds(f) {
		if len(strays) == 0 || !fn.Contains(strays[0].Addr) {
			continue
		}
		for in := range f.Instructions(fn) {
			if len(strays) > 0 && strays[0].Addr == in.Addr && holds(f, strays[0]) {
				strays = strays[1:]
			}
		}
	}
	return len(strays) == 0
}

// fitsFunction checks the sites that lie in fn, which come first, and returns the others. The list
// must have each entry that fn's own code shows. It adds to switches the functions whose jump tables may lead into fn.
func (l *List) fitsFunction(f *image.File, fn image.Function, sites []Site, switches *[]image.Function) (rest []Site, ok bool) {
	from, _ := slices.BinarySearch(l.Entries, fn.Start)
	to, _ := slices.BinarySearch(l.Entries, fn.End)
	listed := func(at image.Vaddr) bool {
		_, found := slices.BinarySearch(l.Entries[from:to], at)
		return found || !fn.Contains(at)
	}
	ok, orphan := listed(fn.Start), false
	for in := range f.Instructions(fn) {
		if len(sites) > 0 && sites[0].Addr == in.Addr {
			ok, sites = ok && holds(f, sites[0]), sites[1:]
		}
		if orphan && !in.IsNop() {
			ok, orphan = ok && listed(in.Addr), false
		}
		flow := in.Flow()
		if flow == x86.Next {
			continue
		}
		if target, direct := in.Target(); direct && !f.SkipsLock(in) {
			ok = ok && listed(target)
			// Linkers put cold parts first, and those jump back into the middle of their function.
			if target >= fn.End && !flow.IsCall() {
				if whole, known := f.FunctionAt(target); known && whole.Start != target {
					*switches = append(*switches, fn, whole)
				}
			}
		}
		if flow == x86.IndirectJump {
			*switches = append(*switches, fn)
		}
		if flow.IsCall() || flow == x86.Syscall {
			ok = ok && listed(in.End())
		}
		orphan = orphan || !flow.FallsThrough()
	}
	return sites, ok && (len(sites) == 0 || sites[0].Addr >= fn.End)
}
