package layout

import "tandem/internal/mem"

// Hide chooses a range for each replica that has no relation to any other address. Together, those that it
// chooses must take no more than HidingRoom.
func (l *Layout) Hide(size uint64) []mem.Addr {
	at := make([]mem.Addr, len(l.gates))
	for r := range at {
		switch {
		case r > 0 && l.level == None:
			at[r] = at[0]
		case l.IsNarrow():
			lane := &l.narrow.lanes[r]
			at[r] = lane.Start.Add(l.jitter(l.narrow.slack))
			lane.Start = at[r].Add(size)
		default:
			at[r] = l.hideAnywhere(size)
		}
	}
	return at
}

func (l *Layout) hideAnywhere(size uint64) (at mem.Addr) {
	for at == 0 || l.reserved.overlaps(mem.Span(at, size)) {
		at = mem.Addr(hiddenFloor + l.jitter(uint64(HiddenEnd)-hiddenFloor-size))
	}
	l.reserved.add(mem.Span(at, size))
	return at
}

// HidingRoom is how much two calls of Hide can be sure to find for each replica.
func (l *Layout) HidingRoom() uint64 {
	if l.IsNarrow() {
		return l.narrow.room
	}
	return hiddenFloor / MaxReplicas
}

// HideInLeader is Hide for that replica alone. It fails if there is no room.
func (l *Layout) HideInLeader(size uint64) (mem.Addr, bool) {
	if !l.IsNarrow() {
		return l.hideAnywhere(size), true
	}
	taken, ok := l.narrow.leaders.take(size, mem.PageSize)
	return taken.Start, ok
}

// Unhide gives back such a range.
func (l *Layout) Unhide(r mem.Range) {
	if l.IsNarrow() {
		l.narrow.leaders.add(r)
	} else {
		l.reserved.remove(r)
	}
}

// hiding is where a 32-bit address space has tandem's own memory.
type hiding struct {
	lanes       [MaxReplicas]mem.Range // what is left of each replica's
	room, slack uint64
	leaders     ranges
}

func (l *Layout) newHiding() *hiding {
	const leadersSize = 256 << 20
	h, lanes := new(hiding), mem.Range{Start: NarrowHidden + leadersSize, End: narrowGates.Start}
	h.leaders = rangesOf(mem.Range{Start: NarrowHidden.Add(l.jitter(leadersSize / 16)), End: lanes.Start})
	size := mem.PageDown(lanes.Size() / uint64(len(l.gates)))
	h.slack = size / 16
	h.room = size - 2*h.slack
	for r, n := range l.random.Perm(len(l.gates)) {
		h.lanes[r] = mem.Span(lanes.Start.Add(uint64(n)*size), size)
	}
	return h
}

func (h hiding) clone() *hiding {
	h.leaders = h.leaders.clone()
	return &h
}
