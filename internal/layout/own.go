package layout

import "tandem/internal/mem"

// Own is one replica's heap and anonymous memory, at that replica's addresses. Each replica has its own
// record of them, so that it can grow and trim them alone. Replicas that make the same calls in the
// same order get counterparts of the same addresses.
type Own struct {
	Break mem.Addr

	heap, zone mem.Range
	free       ranges // of the zone
	agreed     ranges // made executable or shared, or replaced by a file
}

// Own returns that of a replica.
func (l *Layout) Own(replica int) *Own { return &l.own[replica] }

func (l *Layout) newOwn() []Own {
	own, skipped := make([]Own, len(l.gates)), l.jitter((zonesEnd-ownZone)/16)
	for r, base := range l.dataBase {
		heap, zone := l.Heap().Shifted(base-l.dataBase[0]), mem.Range{Start: base.Add(ownZone + skipped), End: base.Add(zonesEnd)}
		own[r] = Own{Break: heap.Start, heap: heap, zone: zone, free: rangesOf(zone)}
	}
	return own
}

func (o Own) clone() Own {
	o.free, o.agreed = o.free.clone(), o.agreed.clone()
	return o
}

// Heap is the range in which the break may move.
func (o *Own) Heap() mem.Range { return o.heap }

// Covers reports whether a range lies where the replica keeps such memory.
func (o *Own) Covers(r mem.Range) bool {
	return r.Start < r.End && (o.zone.Covers(r) || o.heap.Covers(r))
}

// IsPrivate reports whether it also holds nothing that the replicas had to agree on.
func (o *Own) IsPrivate(r mem.Range) bool { return o.Covers(r) && !o.agreed.overlaps(r) }

// Holds reports whether an address points into memory that the replica has there, or just past it.
func (o *Own) Holds(a mem.Addr) bool {
	near := mem.Range{Start: a - 1, End: a + 1}
	return o.heap.Start <= a && a <= mem.PageUp(o.Break) || o.zone.Contains(a) && !o.free.covers(near)
}

// HasRoom reports whether a new mapping belongs here. One that would take most of what is left does not.
func (o *Own) HasRoom(size uint64) bool {
	_, ok := o.free.root.fit(2*size, mem.PageSize)
	return ok
}

// Place chooses and takes an address. The request's zone does not matter.
func (o *Own) Place(req Request) (mem.Addr, bool) { return o.free.place(req) }

// Vacant reports whether all of r could be handed out.
func (o *Own) Vacant(r mem.Range) bool { return r.Start < r.End && o.free.covers(r) }

// Claim records that r is private memory.
func (o *Own) Claim(r mem.Range) { o.free.remove(r) }

// Agree records that r holds what no replica may change alone.
func (o *Own) Agree(r mem.Range) {
	o.agreed.add(intersect(r, o.zone))
	o.agreed.add(intersect(r, o.heap))
}

// Release records that r is not mapped.
func (o *Own) Release(r mem.Range) {
	o.agreed.remove(r)
	o.free.add(intersect(r, o.zone))
}

// AreOwn reports whether the leader and another replica each have memory of their own at an address.
// Nothing can tell whether those are counterparts, but an address that is right in one replica is
// neither in another.
func (l *Layout) AreOwn(leaders mem.Addr, replica int, own mem.Addr) bool {
	return l.own[0].Holds(leaders) && l.own[replica].Holds(own)
}
