package private

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
)

// change is how one replica's call is made, and what that will mean for its memory.
type change struct {
	own     *layout.Own
	request replica.Request // zero if the kernel need not be asked
	answer  calls.Result    // unless it fails

	placed            mem.Range // has been taken for it, and goes back if it fails
	released, claimed mem.Range // in this order, if it succeeds
	movesBreak        bool      // to the answer
	lacks             uint64    // the size for which there was no room
}

func (c change) isCall() bool { return c.request != replica.Request{} }

// plan chooses the addresses for a private call.
func (c call) plan(own *layout.Own) change {
	r := c.span()
	switch c.nr {
	case sys.Brk:
		return planBreak(own, c.at)
	case sys.Mmap:
		return c.planMap(own)
	case sys.Mremap:
		return c.planRemap(own)
	case sys.Munmap:
		return change{own: own, request: replica.Unmap(r), released: r}
	case sys.Mprotect:
		return change{own: own, request: replica.Call(sys.Mprotect, uint64(r.Start), r.Size(), replica.Readable(c.prot))}
	}
	return change{own: own, request: replica.Advise(r, c.flags)}
}

// planBreak moves a break that only the monitor knows of: the kernel's is where the program was not moved.
func planBreak(own *layout.Own, wanted mem.Addr) change {
	if !own.MayBreakAt(wanted) {
		return change{own: own, answer: calls.Result(own.Break), lacks: uint64(max(wanted, own.Break) - own.Break)}
	}
	planned := change{own: own, answer: calls.Result(wanted), movesBreak: true}
	switch from, to := mem.PageUp(own.Break), mem.PageUp(wanted); {
	case to < from:
		planned.released = mem.Range{Start: to, End: from}
		planned.request = replica.Unmap(planned.released)
	case to > from:
		planned.claimed = mem.Range{Start: from, End: to}
		planned.request = replica.MapFresh(planned.claimed, replica.ReadWrite, 0)
	}
	return planned
}

func (c call) planMap(own *layout.Own) change {
	planned, flags := change{own: own, claimed: c.span()}, c.flags
	if size := planned.claimed.Size(); flags&fixed == 0 {
		start, ok := own.Place(layout.Request{Size: size, Align: layout.AlignmentFor(size), Hint: c.hint})
		if !ok {
			return change{own: own, answer: calls.Failure(unix.ENOMEM), lacks: size}
		}
		planned.placed, flags = mem.Span(start, size), flags|unix.MAP_FIXED_NOREPLACE
		planned.claimed = planned.placed
	}
	planned.request = replica.Map(planned.claimed, replica.Readable(c.prot), flags, -1, 0)
	planned.answer = calls.Result(planned.claimed.Start)
	return planned
}

func (c call) planRemap(own *layout.Own) change {
	old, size, flags := c.span(), mem.PageUp(c.newSize), c.flags
	planned := change{own: own, released: old, claimed: mem.Span(old.Start, size)}
	switch {
	case flags&unix.MREMAP_FIXED != 0:
		planned.claimed = mem.Span(c.to, size)
	case size <= old.Size() || own.Vacant(mem.Range{Start: old.End, End: planned.claimed.End}):
		flags = 0
	case flags&unix.MREMAP_MAYMOVE == 0:
		return change{own: own, request: replica.Overgrow(old, 0, c.limit)}
	default:
		start, ok := own.Place(layout.Request{Size: size})
		if !ok {
			return change{own: own, request: replica.Overgrow(old, 0, c.limit), lacks: size}
		}
		planned.placed, flags = mem.Span(start, size), flags|unix.MREMAP_FIXED
		planned.claimed = planned.placed
	}
	planned.request = replica.Call(sys.Mremap, uint64(old.Start), old.Size(), size, flags, uint64(planned.claimed.Start))
	planned.answer = calls.Result(planned.claimed.Start)
	return planned
}

// finish records what the kernel has returned, and gives the program's answer.
func (c change) finish(result calls.Result) calls.Result {
	if c.isCall() && result.Failed() {
		if c.own.Release(c.placed); c.movesBreak {
			return calls.Result(c.own.Break)
		}
		return result
	}
	c.own.Release(c.released)
	if c.own.Claim(c.claimed); c.movesBreak {
		c.own.Break = mem.Addr(c.answer)
	}
	return c.answer
}
