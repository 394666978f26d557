package patch

import (
	"math"
	"slices"

	"tandem/internal/image"
)

const (
	shortJumpSize = 2
	longJumpSize  = 5
)

// span is the instructions [first, last] of a region.
type span struct{ first, last int }

// slot is a long jump, written in spare bytes, on behalf of the short window at from.
type slot struct{ addr, from image.Vaddr }

func (r *region) size(s span) image.Vaddr { return r.insts[s.last].End() - r.insts[s.first].Addr }

func (r *region) move(s span) {
	for i := s.first; i <= s.last; i++ {
		r.insts[i].moved = true
	}
}

// windowAt returns the window of a moved instruction. Moved neighbours that may share a window do.
func (r *region) windowAt(i int) span {
	s := span{i, i}
	for r.insts[s.first].joined && r.insts[s.first-1].moved {
		s.first--
	}
	for r.joinsNext(s.last) && r.insts[s.last+1].moved {
		s.last++
	}
	return s
}

func (r *region) joinsNext(i int) bool { return i+1 < len(r.insts) && r.insts[i+1].joined }

// windows returns the windows chosen so far, in order. The next call overwrites them.
func (r *region) windows() []span {
	all := r.spans[:0]
	for i := 0; i < len(r.insts); i++ {
		if r.insts[i].moved {
			all = append(all, r.windowAt(i))
			i = all[len(all)-1].last
		}
	}
	r.spans = all
	return all
}

// chooseWindows moves every site, with enough neighbours for a long jump where it can.
func (r *region) chooseWindows() {
	for i := range r.insts {
		r.insts[i].moved = r.insts[i].site != noSite
	}
	for _, w := range r.windows() {
		r.widen(w)
	}
	// A call can do without its window, so it takes one only if there is room for a long jump.
	for i := range r.insts {
		if in := &r.insts[i]; in.call != noSite && !in.pinned && !in.dead {
			r.widen(span{i, i})
		}
	}
}

// isCramped reports whether a window cannot start with a long jump.
func (r *region) isCramped(w span) bool { return r.size(w) < longJumpSize || r.insts[w.first].pinned }

// chooseSlots comes after chooseWindows, so that no slot takes bytes that a long window needs.
func (r *region) chooseSlots() {
	for _, w := range r.windows() {
		if r.size(w) < longJumpSize && !r.insts[w.first].pinned {
			r.findSlot(r.insts[w.first].Addr)
		}
	}
}

// widen moves neighbours until the window has room for a long jump, if it can get that.
func (r *region) widen(s span) {
	for r.size(s) < longJumpSize {
		switch {
		// Falling out of one trampoline into another costs two jumps, so windows that are
		// about to touch are better joined.
		case r.joinsNext(s.last) && (r.insts[s.last+1].moved || !r.insts[s.first].joined || !r.insts[s.first-1].moved):
			s.last++
		case r.insts[s.first].joined:
			s.first--
		default:
			return
		}
	}
	r.move(s)
}

// findSlot takes the slot within a short jump of from that moves the fewest other instructions.
func (r *region) findSlot(from image.Vaddr) {
	origin := from + shortJumpSize
	best, bestRoom, bestCost := slot{from: from}, span{}, math.MaxInt
	for at := origin - min(origin-r.start, -math.MinInt8); at <= origin+math.MaxInt8 && at+longJumpSize <= r.end() && bestCost > 0; at++ {
		room, ok := r.roomFor(at)
		if !ok {
			continue
		}
		var cost int
		for i := room.first; i <= room.last; i++ {
			if !r.insts[i].moved {
				cost++
			}
		}
		if cost < bestCost {
			best.addr, bestRoom, bestCost = at, room, cost
		}
	}
	if bestCost != math.MaxInt {
		r.move(bestRoom)
		r.slots = append(r.slots, best)
	}
}

// roomFor returns the instructions that must move for a slot to be at an address: none in
// padding, and otherwise those under the slot and under a long jump before it.
func (r *region) roomFor(at image.Vaddr) (span, bool) {
	// Slots are in the order of their windows, so only the latest few can be in reach.
	const crowd = 2 * 256 / shortJumpSize
	if slices.ContainsFunc(r.slots[max(len(r.slots)-crowd, 0):], func(s slot) bool {
		return s.addr < at+longJumpSize && at < s.addr+longJumpSize
	}) {
		return span{}, false
	}
	first, exact := r.find(at)
	last, _ := r.find(at + longJumpSize - 1)
	room := span{0, -1}
	switch in := &r.insts[first]; {
	case in.dead && !in.moved:
	case exact && !in.dead:
		// A thread that stopped here could not be told from one about to run the original.
		return span{}, false
	case at < r.start+longJumpSize:
		return span{}, false
	default:
		first, _ = r.find(at - longJumpSize)
		room = span{first, last}
	}
	for i := first; i <= last; i++ {
		if r.insts[i].pinned || r.insts[i].callsStub() || i > first && !r.insts[i].joined {
			return span{}, false
		}
	}
	return room, true
}
