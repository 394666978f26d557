package layout

import (
	"cmp"

	"tandem/internal/mem"
)

// Own is one replica's heap and anonymous memory, at that replica's addresses. Each replica has its own
// record of them, so that it can grow and trim them alone. Replicas that make the same calls in the
// same order get counterparts of the same addresses.
type Own struct {
	Break mem.Addr

	heap       mem.Range
	zone, lane pool
	agreed     ranges // made executable or shared, or replaced by a file
}

// A pool is a range whose addresses are handed out.
type pool struct {
	mem.Range
	free ranges
	used mem.Range // from the lowest that has ever been taken, to the highest
	// downwards means that the heap grows into it from below.
	downwards bool
}

func newPool(r mem.Range) pool { return pool{Range: r, free: rangesOf(r)} }

// holds reports whether an address is in what has been handed out, or just past it.
func (p *pool) holds(a mem.Addr) bool {
	return p.Contains(a) && !p.free.covers(mem.Range{Start: a - 1, End: a + 1})
}

func (p *pool) claim(r mem.Range) {
	p.free.remove(r)
	if r = intersect(r, p.Range); r.Start < r.End {
		p.used = mem.Range{Start: min(cmp.Or(p.used.Start, r.Start), r.Start), End: max(p.used.End, r.End)}
	}
}

func (p *pool) place(req Request) (mem.Addr, bool) {
	take := p.free.take
	if p.downwards {
		take = p.free.takeLast
	}
	start, ok := p.free.placeBy(req, take)
	if ok {
		p.claim(mem.Span(start, req.Size))
	}
	return start, ok
}

// Own returns that of a replica.
func (l *Layout) Own(replica int) *Own { return &l.own[replica] }

func (l *Layout) newOwn() []Own {
	own := make([]Own, len(l.gates))
	skipped, skippedInLane := l.jitter(l.zones.own.Size()/64), l.jitter(laneSize/16)
	for r, base := range l.dataBase {
		heap, zone, lane := l.Heap().Shifted(base-l.dataBase[0]), l.zones.own.Shifted(base), l.lane(r)
		if l.IsNarrow() {
			zone.Start = heap.Start
		} else {
			zone.Start, lane.Start = zone.Start.Add(skipped), lane.Start.Add(skippedInLane)
		}
		own[r] = Own{Break: heap.Start, heap: heap, zone: newPool(zone), lane: newPool(lane)}
		if own[r].zone.downwards = l.IsNarrow(); l.IsNarrow() {
			own[r].zone.free.remove(mem.Range{Start: zone.End - mem.Addr(skipped), End: zone.End})
		}
	}
	return own
}

func (o Own) clone() Own {
	o.zone.free, o.lane.free, o.agreed = o.zone.free.clone(), o.lane.free.clone(), o.agreed.clone()
	return o
}

// Heap is the range in which the break may move.
func (o *Own) Heap() mem.Range { return o.heap }

// MayBreakAt reports whether the break can move to an address.
func (o *Own) MayBreakAt(a mem.Addr) bool {
	added := mem.Range{Start: mem.PageUp(o.Break), End: mem.PageUp(a)}
	return o.heap.Contains(a) && (!o.zone.downwards || added.End <= added.Start || o.Vacant(added))
}

// Anonymous is the range in which mappings are placed that have no hint.
func (o *Own) Anonymous() mem.Range { return o.zone.Range }

// IsAllPrivate reports whether that holds nothing that the replicas had to agree on.
func (o *Own) IsAllPrivate() bool { return !o.agreed.overlaps(o.zone.Range) }

// Covers reports whether a range lies where the replica keeps such memory.
func (o *Own) Covers(r mem.Range) bool {
	return r.Start < r.End && (o.zone.Covers(r) || o.lane.Covers(r) || o.heap.Covers(r))
}

// IsPrivate reports whether it also holds nothing that the replicas had to agree on.
func (o *Own) IsPrivate(r mem.Range) bool { return o.Covers(r) && !o.agreed.overlaps(r) }

// Holds reports whether an address points into memory that the replica has there, or just past it.
func (o *Own) Holds(a mem.Addr) bool {
	return o.heap.Start <= a && a <= mem.PageUp(o.Break) || o.zone.holds(a) || o.lane.holds(a)
}

// MayName is also true of memory that it has unmapped, as a program does to map something else there.
func (o *Own) MayName(a mem.Addr) bool {
	return o.Holds(a) || o.zone.used.Contains(a) || o.lane.used.Contains(a)
}

// HasRoom reports whether a new mapping belongs here. One that would take most of what is left does not,
// if there is any other place for it.
func (o *Own) HasRoom(size uint64) bool {
	_, ok := o.zone.free.root.fit(2*size, mem.PageSize)
	return ok || o.zone.downwards
}

// Place chooses and takes an address. The request's zone does not matter.
func (o *Own) Place(req Request) (mem.Addr, bool) {
	if req.forLane(o.lane.Range) {
		if start, ok := o.lane.place(req); ok {
			return start, true
		}
	}
	return o.zone.place(req)
}

// Vacant reports whether all of r could be handed out.
func (o *Own) Vacant(r mem.Range) bool {
	return r.Start < r.End && (o.zone.free.covers(r) || o.lane.free.covers(r))
}

// Claim records that r is private memory.
func (o *Own) Claim(r mem.Range) {
	o.zone.claim(r)
	o.lane.claim(r)
}

// Agree records that r holds what no replica may change alone.
func (o *Own) Agree(r mem.Range) {
	o.agreed.add(intersect(r, o.zone.Range))
	o.agreed.add(intersect(r, o.lane.Range))
	o.agreed.add(intersect(r, o.heap))
}

// Release records that r is not mapped.
func (o *Own) Release(r mem.Range) {
	o.agreed.remove(r)
	o.zone.free.add(intersect(r, o.zone.Range))
	o.lane.free.add(intersect(r, o.lane.Range))
}

// AreOwn reports whether the leader and another replica each have or had memory of their own at an address.
// Nothing can tell whether those are counterparts, but an address that is right in one replica is
// neither in another.
func (l *Layout) AreOwn(leaders mem.Addr, replica int, own mem.Addr) bool {
	return l.own[0].MayName(leaders) && l.own[replica].MayName(own)
}
