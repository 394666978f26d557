package tracee

import (
	"cmp"
	"encoding/binary"
	"slices"

	"tandem/internal/mem"
)

// Written returns the runs of pages that a process may have written to in its private mappings. Small
// mappings come first, and no more than limit pages in all.
func (t TID) Written(limit int) (runs []mem.Range, err error) {
	// The bits of an entry of /proc/PID/pagemap.
	const entrySize, present, swapped, ofFile = 8, 1 << 63, 1 << 62, 1 << 61
	// Reserved address space can be vast, so the search is bounded too.
	const entriesForPage = 64
	mappings, err := t.Mappings()
	if err != nil {
		return nil, t.orGone(err)
	}
	pagemap, err := OpenFile(t.Path("pagemap"))
	if err != nil {
		return nil, t.orGone(err)
	}
	defer pagemap.Close()
	slices.SortFunc(mappings, func(a, b Mapping) int { return cmp.Compare(a.Size(), b.Size()) })
	toSearch := uint64(limit) * entriesForPage
	for _, m := range mappings {
		if m.Perms[1] != 'w' || m.Perms[3] != 'p' {
			continue
		}
		entries := make([]byte, min(m.Size()/mem.PageSize, toSearch)*entrySize)
		toSearch -= uint64(len(entries) / entrySize)
		n, _ := pagemap.ReadAt(entries, int64(m.Start/mem.PageSize*entrySize)) // A process that has ended has no pages.
		for i := 0; i+entrySize <= n && limit > 0; i += entrySize {
			if entry := binary.NativeEndian.Uint64(entries[i:]); entry&(present|swapped) == 0 || entry&ofFile != 0 {
				continue
			}
			page := mem.Span(m.Start.Add(uint64(i/entrySize)*mem.PageSize), mem.PageSize)
			if last := len(runs) - 1; page.Start != m.Start && last >= 0 && runs[last].End == page.Start {
				runs[last].End = page.End
			} else {
				runs = append(runs, page)
			}
			limit--
		}
	}
	return runs, nil
}

func (t TID) orGone(err error) error {
	if t.Dying() {
		return ErrGone
	}
	return err
}
