package monitor

import (
	"cmp"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/layout"
	"tandem/internal/mem"
)

// userLimit is the end of the addresses that a mapping can have.
const userLimit = 1 << 47

// rangeAt is the range that the current call names by an address and the length that follows it.
func (s *set) rangeAt(arg int) mem.Range {
	return mem.Span(mem.Addr(s.calls[0].Args[arg]), mem.PageUp(s.calls[0].Args[arg+1]))
}

// guardRange keeps calls that ask about memory, or give advice on it, from tandem's own. They fail
// as they do where nothing is mapped, so a program learns nothing by them.
func (s *set) guardRange() func() error {
	first, args := 0, s.calls[0].Args
	switch nr := s.calls[0].Nr; {
	case s.row.Who == calls.Absent || s.row.Who == calls.Refused:
		return nil
	case nr == unix.SYS_PRCTL && int32(args[0]) == unix.PR_SET_VMA:
		first = 2
	case nr == unix.SYS_MLOCK || nr == unix.SYS_MLOCK2 || nr == unix.SYS_MUNLOCK:
		// Only these take an address inside a page.
		return s.keepOut(mem.Range{Start: mem.PageDown(mem.Addr(args[0])), End: mem.PageUp(mem.Addr(args[0] + args[1]))})
	case nr != unix.SYS_MADVISE && nr != unix.SYS_MSYNC && nr != unix.SYS_MINCORE:
		return nil
	}
	r := s.rangeAt(first)
	if r.Start%mem.PageSize != 0 {
		return nil
	}
	if instead := s.keepOut(r); instead != nil || s.calls[0].Nr != unix.SYS_MADVISE {
		return instead
	}
	return s.guardPatches(r, int32(args[2]))
}

// keepOut leaves a range that is empty, or that wraps around, for the kernel to turn down.
func (s *set) keepOut(r mem.Range) func() error {
	if r.End <= r.Start || s.space.layout.Standing(r) != layout.Forbidden {
		return nil
	}
	return s.answering(failure(unix.ENOMEM))
}

// guardPatches keeps the pages of loaded code from being dropped. They would come back from the
// file, without their patches and breakpoints.
func (s *set) guardPatches(r mem.Range, advice int32) func() error {
	if advice != unix.MADV_DONTNEED && advice != unix.MADV_DONTNEED_LOCKED && advice != calls.MadvGuardInstall || !s.space.hasCodeIn(r) {
		return nil
	}
	if advice == calls.MadvGuardInstall {
		return s.answering(failure(unix.EINVAL)) // Kernels before 6.15 guard no file's pages.
	}
	return func() error {
		var result calls.Result
		for _, part := range s.space.outsideCode(r) {
			got, err := s.runInAll(func(t *thread) request { return advise(mem.Span(t.own(part.Start), part.Size()), uint64(advice)) })
			if err != nil {
				return err
			}
			result = cmp.Or(result, got)
		}
		return s.answer(result)
	}
}

func (sp *space) hasCodeIn(r mem.Range) bool {
	return slices.ContainsFunc(sp.modules, func(mod *module) bool { return mod.text.Overlaps(r) })
}

// outsideCode returns the parts of a range that hold no module's code.
func (sp *space) outsideCode(r mem.Range) []mem.Range {
	parts := []mem.Range{r}
	for _, mod := range sp.modules {
		var kept []mem.Range
		for _, part := range parts {
			kept = append(kept, without(part, mod.text)...)
		}
		parts = kept
	}
	return parts
}

// without returns what is left of a range below and above a cut.
func without(r, cut mem.Range) []mem.Range {
	sides := []mem.Range{{Start: r.Start, End: min(r.End, cut.Start)}, {Start: max(r.Start, cut.End), End: r.End}}
	return slices.DeleteFunc(sides, func(side mem.Range) bool { return side.End <= side.Start })
}
