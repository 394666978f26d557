package layout

import (
	"slices"
	"sort"

	"tandem/internal/mem"
)

// Zone is a kind of mapping.
type Zone uint8

// The zones.
const (
	Data   Zone = iota // files, and other memory that is not a replica's Own
	Shared             // shared between processes; the agent gives its words clocks that are shared too
	Image              // ELF images and other code
	Low                // below 2 GiB, at the same address in every replica
	zoneCount
)

// Request describes a mapping that needs an address.
type Request struct {
	Zone  Zone
	Size  uint64   // whole pages
	Align uint64   // a power of two; zero means a page
	Hint  mem.Addr // honoured if it is free and in the zone
	Shift bool     // for an Image: move it by a different number of Aligns in each replica
}

// HugePage is the alignment that lets the kernel back a large mapping with huge pages.
const HugePage = 2 << 20

// AlignmentFor returns the one that the kernel would give a mapping.
func AlignmentFor(size uint64) uint64 {
	if size%HugePage == 0 {
		return HugePage
	}
	return mem.PageSize
}

// shifts is how many places an image can take in its slot. Sixteen pages cover every value
// that the low two bytes of a pointer can have.
const shifts = 16

// maxRoom bounds a slot's trampolines, which must stay within a 32-bit jump of its code.
const maxRoom = 128 << 20

// slot holds one image: room for trampolines, then the image itself, then slack for the shift.
type slot struct {
	whole  mem.Range
	image  mem.Range
	shift  [MaxReplicas]mem.Addr
	mapped ranges
}

func (l *Layout) bounds(zone Zone) mem.Range {
	switch zone {
	case Image:
		return l.zones.image.Shifted(l.imageBase[0])
	case Shared:
		return l.SharedZone(0)
	case Low:
		return l.zones.low
	}
	return l.zones.files.Shifted(l.dataBase[0])
}

// ZoneOf returns the zone of an address; Data if it is in none.
func (l *Layout) ZoneOf(a mem.Addr) Zone {
	for zone := range zoneCount {
		if l.bounds(zone).Contains(a) {
			return zone
		}
	}
	return Data
}

func (l *Layout) slotFrom(a mem.Addr) int {
	return sort.Search(len(l.images), func(i int) bool { return l.images[i].whole.End > a })
}

func (l *Layout) slotAt(a mem.Addr) *slot {
	if i := l.slotFrom(a); i < len(l.images) && l.images[i].whole.Contains(a) {
		return &l.images[i]
	}
	return nil
}

// isPossible reports whether some zone could serve a request, to which it gives an alignment.
func (req *Request) isPossible() bool {
	req.Align = max(req.Align, mem.PageSize)
	return req.Size > 0 && req.Size <= annexCeiling && req.Align <= 1<<32
}

// Place chooses and takes the leader's address for a mapping. It fails if there is no room.
func (l *Layout) Place(req Request) (mem.Addr, bool) {
	if req.Zone == Image && req.isPossible() {
		return l.placeImage(req)
	}
	start, ok := l.free[req.Zone].place(req)
	if !ok && req.Zone == Data && !l.IsNarrow() && req.isPossible() && l.addAnnex(req.Size) {
		return l.free[Data].place(req)
	}
	return start, ok
}

func (s *ranges) place(req Request) (mem.Addr, bool) { return s.placeBy(req, s.take) }

func (s *ranges) placeBy(req Request, take func(size, align uint64) (mem.Range, bool)) (mem.Addr, bool) {
	if !req.isPossible() {
		return 0, false
	}
	if wish := mem.Span(req.Hint, req.Size); uint64(req.Hint)%req.Align == 0 && wish.Start < wish.End && s.covers(wish) {
		s.remove(wish)
		return wish.Start, true
	}
	taken, ok := take(req.Size, req.Align)
	return taken.Start, ok
}

func (l *Layout) placeImage(req Request) (mem.Addr, bool) {
	room := alignUp(min(16*req.Size, maxRoom), req.Align)
	if l.IsNarrow() {
		room = 0
	}
	whole, ok := l.free[Image].take(room+req.Size+shifts*req.Align, req.Align)
	if !ok {
		return 0, false
	}
	s := slot{whole: whole}
	if req.Shift {
		s.shift = l.chooseShifts(req.Align)
	}
	s.image = mem.Span(whole.Start.Add(room)+s.shift[0], req.Size)
	s.mapped = rangesOf(s.image)
	l.images = slices.Insert(l.images, l.slotFrom(whole.Start), s)
	return s.image.Start, true
}

func (l *Layout) chooseShifts(unit uint64) (byReplica [MaxReplicas]mem.Addr) {
	if l.level != None {
		for r, n := range l.random.Perm(shifts)[:len(l.gates)] {
			byReplica[r] = mem.Addr(uint64(n) * unit)
		}
	}
	return byReplica
}

// Trampolines returns each replica's place for size bytes of trampolines that serve the code
// in text, which lies in a placed image or at a fixed address. It fails if there is no room.
func (l *Layout) Trampolines(text mem.Range, size uint64) ([]mem.Addr, bool) {
	if l.IsNarrow() {
		return l.placeTrampolines(size)
	}
	at := make([]mem.Addr, len(l.gates))
	if s := l.slotAt(text.Start); s != nil {
		start := s.whole.Start + s.shift[0]
		for r := range at {
			at[r] = l.Translate(start, r)
		}
		return at, size <= uint64(s.image.Start-start)
	}
	if l.Standing(text) != Common || size > maxRoom {
		return nil, false
	}
	// Above the executable's data, in a lane for each replica.
	for r, lane := range l.random.Perm(MaxReplicas)[:len(at)] {
		at[r] = mem.PageUp(text.End).Add(384<<20 + uint64(lane)*maxRoom + l.jitter(maxRoom-size+1))
		if l.level == None {
			at[r] = at[0]
		}
		l.reserved.add(mem.Span(at[r], size))
		l.free[Low].remove(mem.Span(at[r], size))
	}
	return at, true
}

// Standing says what a range that the program names is to the layout.
type Standing uint8

// The standings.
const (
	Owned     Standing = iota // wholly inside memory that the layout hands out
	Common                    // outside it, and so at the same address in every replica
	Forbidden                 // touches tandem's own memory or another replica's, or straddles a border
)

// Standing classifies a range of the leader's.
func (l *Layout) Standing(r mem.Range) Standing {
	if s := l.slotAt(r.Start); r.Start <= r.End && (l.data().Covers(r) || l.lane(0).Covers(r) || s != nil && s.image.Covers(r)) {
		return Owned
	}
	if annex := l.annexAt(r.Start, 0); annex != nil && r.Start <= r.End && annex.in(0).Covers(r) {
		return Owned
	}
	if r.End < r.Start || l.reserved.overlaps(r) || slices.ContainsFunc(l.territory(), r.Overlaps) {
		return Forbidden
	}
	return Common
}

// Vacant reports whether all of r could be handed out.
func (l *Layout) Vacant(r mem.Range) bool {
	zone := l.ZoneOf(r.Start)
	return zone != Image && l.free[zone].covers(r)
}

// Claim records that the program has mapped r at an address of its own choice.
func (l *Layout) Claim(r mem.Range) {
	if s := l.slotAt(r.Start); s != nil {
		s.mapped.add(r)
		return
	}
	for zone := range l.free {
		l.free[zone].remove(r)
	}
}

// Release records that r is not mapped.
func (l *Layout) Release(r mem.Range) {
	if s := l.slotAt(r.Start); s != nil {
		if s.mapped.remove(r); s.mapped.empty() {
			l.free[Image].add(s.whole)
			i := l.slotFrom(r.Start)
			l.images = slices.Delete(l.images, i, i+1)
		}
		return
	}
	for _, zone := range [...]Zone{Data, Shared, Low} {
		l.free[zone].add(intersect(r, l.bounds(zone)))
	}
	for i := range l.annexes {
		l.free[Data].add(intersect(r, l.annexes[i].in(0)))
	}
}
