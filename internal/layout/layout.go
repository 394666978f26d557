// Package layout chooses every address in every replica. It makes no system calls.
//
// Addresses are named as the leader sees them, and Translate gives a follower's. Each replica
// owns a partition of the address space. Partitions lie a multiple of 2^32 apart, so alignment
// and 32-bit pointer hashes agree; narrow.go says what is left of that in 32 bits. Each ELF image is also shifted by a different number of
// pages in each replica, so that overwriting the low two bytes of a code pointer cannot work
// in all of them.
package layout

import (
	"math/rand/v2"
	"slices"

	"tandem/internal/mem"
)

// MaxReplicas is the most replicas that a layout keeps apart.
const MaxReplicas = 8

// GateSize is the room for the agent's code.
const GateSize = 16 * mem.PageSize

// Layout is the address space of one program, in all of its replicas.
type Layout struct {
	level     Level
	random    *rand.Rand
	zones     zones
	narrow    *hiding // nil unless addresses have 32 bits
	gates     []mem.Addr
	imageBase []mem.Addr // by replica
	dataBase  []mem.Addr // by replica
	lanes     []mem.Addr // by replica
	free      [zoneCount]ranges
	own       []Own // by replica
	annexes   []annex
	images    []slot // sorted
	reserved  ranges // tandem's own, in any replica, outside the partitions
	stackTop  mem.Addr
	heapStart mem.Addr
}

// zones says where the parts of a replica's partition are.
type zones struct {
	image mem.Range // from its imageBase
	// From its dataBase. The heap may lie inside own.
	shared, files, heap, stack, own mem.Range
	data                            mem.Range // all of those
	low                             mem.Range // at the same address in every replica
}

// Gates chooses where each replica has the agent's code, if it runs a 64-bit program or a narrow one. Seccomp filters
// hold these addresses and outlive exec, so one choice serves a whole run.
func Gates(level Level, replicas int, narrow bool, random *rand.Rand) []mem.Addr {
	zone := wideGates
	if narrow {
		zone = narrowGates
	}
	lane, gates := zone.Size()/MaxReplicas, make([]mem.Addr, replicas)
	for r, n := range random.Perm(MaxReplicas)[:replicas] {
		gates[r] = zone.Start.Add(uint64(n)*lane + mem.PageDown(random.Uint64N(lane-GateSize)))
		if level == None {
			gates[r] = gates[0]
		}
	}
	return gates
}

// openZones starts each zone at a random place.
func (l *Layout) openZones() {
	for zone := range zoneCount {
		if bounds := l.bounds(zone); bounds.Size() > 0 {
			l.free[zone] = rangesOf(mem.Range{Start: bounds.Start.Add(l.jitter(bounds.Size() / 16)), End: bounds.End})
		}
	}
}

func (l *Layout) jitter(limit uint64) uint64 { return mem.PageDown(l.random.Uint64N(limit)) }

// Clone returns the layout of a forked child.
func (l *Layout) Clone() *Layout {
	c := *l
	for zone := range c.free {
		c.free[zone] = c.free[zone].clone()
	}
	c.reserved, c.images, c.annexes = c.reserved.clone(), slices.Clone(c.images), slices.Clone(c.annexes)
	for i := range c.images {
		c.images[i].mapped = c.images[i].mapped.clone()
	}
	if c.IsNarrow() {
		c.narrow = c.narrow.clone()
	}
	c.own = slices.Clone(c.own)
	for r := range c.own {
		c.own[r] = c.own[r].clone()
	}
	return &c
}

// Level is the diversity that the layout gives.
func (l *Layout) Level() Level { return l.level }

// StackTop is the end of the first thread's stack.
func (l *Layout) StackTop() mem.Addr { return l.stackTop }

// Heap is the range in which the program break may move.
func (l *Layout) Heap() mem.Range {
	return mem.Range{Start: l.heapStart, End: l.dataBase[0] + l.zones.heap.End}
}

// SharedZone is where a replica has the memory that processes share.
func (l *Layout) SharedZone(replica int) mem.Range {
	return l.zones.shared.Shifted(l.dataBase[replica])
}

// data is all of the leader's partition that moves as one piece.
func (l *Layout) data() mem.Range { return l.zones.data.Shifted(l.dataBase[0]) }

// Translate returns a replica's counterpart of one of the leader's addresses. A value that is
// not an address that the layout chose is its own counterpart.
func (l *Layout) Translate(a mem.Addr, replica int) mem.Addr {
	if l.data().Contains(a) {
		return a - l.dataBase[0] + l.dataBase[replica]
	}
	if l.lane(0).Contains(a) {
		return a - l.lanes[0] + l.lanes[replica]
	}
	if s := l.slotAt(a); s != nil {
		return a - l.imageBase[0] - s.shift[0] + l.imageBase[replica] + s.shift[replica]
	}
	if mem.Span(l.gates[0], GateSize).Contains(a) {
		return a - l.gates[0] + l.gates[replica]
	}
	if annex := l.annexAt(a, 0); annex != nil {
		return a - annex.starts[0] + annex.starts[replica]
	}
	return a
}

// Describe says what kind of memory holds one of the leader's addresses, or "" if the layout
// did not choose it.
func (l *Layout) Describe(a mem.Addr) string {
	switch {
	case l.slotAt(a) != nil:
		return "a code or global"
	case l.zones.stack.Contains(a - l.dataBase[0]):
		return "a stack"
	case l.Heap().Contains(a) && (!l.IsNarrow() || a <= l.own[0].Break) || l.lane(0).Contains(a):
		return "a heap"
	case l.data().Contains(a), l.annexAt(a, 0) != nil:
		return "a heap or thread stack"
	}
	return ""
}

// IsHidden reports whether a range is tandem's own, and so not for the program to see.
func (l *Layout) IsHidden(r mem.Range) bool {
	s := l.slotAt(r.Start)
	return l.reserved.overlaps(r) || s != nil && r.Start < s.image.Start
}
