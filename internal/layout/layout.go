// Package layout chooses every address in every replica. It makes no system calls.
//
// Addresses are named as the leader sees them, and Translate gives a follower's. Each replica
// owns a partition of the address space. Partitions lie a multiple of 2^32 apart, so alignment
// and 32-bit pointer hashes agree. Each ELF image is also shifted by a different number of
// pages in each replica, so that overwriting the low two bytes of a code pointer cannot work
// in all of them.
package layout

import (
	"errors"
	"math/rand/v2"
	"slices"

	"tandem/internal/mem"
)

// MaxReplicas is the most replicas that a layout keeps apart.
const MaxReplicas = 8

// The address space, from the bottom: the program's fixed addresses, gates, hidden memory, lanes, and
// then partitions. The kernel puts nothing of a new program below the partitions.
const (
	gateFloor     = 1 << 39
	hiddenFloor   = 1 << 40
	partitionSize = 1 << 42
	// Addresses in these partitions all have 12 hex digits and 14 decimal ones. Programs print
	// pointers into names of their own, and a longer name would take more of the heap.
	firstPartition = laneFloor/partitionSize + 1
	partitions     = 100_000_000_000_000/partitionSize - firstPartition
	// A replica's base lies somewhere in the first quarter of its partition.
	baseSpread = partitionSize / 4
)

// The zones of a partition, as offsets from the replica's base.
const (
	imageZone  = 0
	sharedZone = 1 << 38
	breakZone  = 2 << 38
	stackZone  = 3 << 38
	dataZone   = 4 << 38
	ownZone    = 6 << 38
	zonesEnd   = partitionSize - baseSpread
)

// HiddenEnd is above every gate, and all that Hide chooses.
const HiddenEnd mem.Addr = partitionSize

// SharedSize is the size of the zone that holds memory shared between processes.
const SharedSize = breakZone - sharedZone

// GateSize is the room for the agent's code.
const GateSize = 16 * mem.PageSize

// lowZone serves MAP_32BIT.
var lowZone = mem.Range{Start: 0x6000_0000, End: 0x8000_0000}

// Layout is the address space of one program, in all of its replicas.
type Layout struct {
	level     Level
	random    *rand.Rand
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

// Gates chooses where each replica has the agent's code. Seccomp filters hold these addresses
// and outlive exec, so one choice serves a whole run.
func Gates(level Level, replicas int, random *rand.Rand) []mem.Addr {
	const lane = (hiddenFloor - gateFloor) / MaxReplicas
	gates := make([]mem.Addr, replicas)
	for r, n := range random.Perm(MaxReplicas)[:replicas] {
		gates[r] = mem.Addr(gateFloor + uint64(n)*lane + mem.PageDown(random.Uint64N(lane-GateSize)))
		if level == None {
			gates[r] = gates[0]
		}
	}
	return gates
}

// New makes a layout for a program that has just been loaded, clear of the ranges that the
// kernel used for it in any replica.
func New(level Level, likeness Likeness, gates []mem.Addr, loaded []mem.Range, random *rand.Rand) (*Layout, error) {
	var bases []mem.Addr
	for _, n := range random.Perm(partitions) {
		partition := mem.Span(mem.Addr(firstPartition+n)*partitionSize, partitionSize)
		// Each draws a number, so that the kernel's choice changes no later one.
		if base := partition.Start.Add(random.Uint64N(baseSpread>>32) << 32); !slices.ContainsFunc(loaded, partition.Overlaps) {
			bases = append(bases, base)
		}
	}
	if len(bases) <= len(gates) {
		return nil, errors.New("the kernel scattered the program too widely to leave room for each replica")
	}
	if likeness == MostBits {
		makeAlike(bases, len(gates))
	}
	l := &Layout{level: level, random: random, gates: gates}
	for r, gate := range gates {
		image, data := bases[r], bases[r]
		switch level {
		case Code:
			data = bases[len(gates)]
		case None:
			image, data = bases[0], bases[0]
		}
		l.imageBase, l.dataBase = append(l.imageBase, image), append(l.dataBase, data)
		l.reserved.add(mem.Span(gate, GateSize))
	}
	for zone := range zoneCount {
		bounds := l.bounds(zone)
		l.free[zone] = rangesOf(mem.Range{Start: bounds.Start.Add(l.jitter(bounds.Size() / 16)), End: bounds.End})
	}
	l.heapStart = l.dataBase[0].Add(breakZone + l.jitter(1<<32))
	l.stackTop = l.dataBase[0].Add(dataZone - 1<<32 - l.jitter(1<<32))
	l.lanes = l.newLanes()
	l.own = l.newOwn()
	return l, nil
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
	return mem.Range{Start: l.heapStart, End: l.dataBase[0].Add(stackZone)}
}

// SharedBase is where a replica's zone of shared memory starts.
func (l *Layout) SharedBase(replica int) mem.Addr { return l.dataBase[replica].Add(sharedZone) }

// data is all of the leader's partition that moves as one piece.
func (l *Layout) data() mem.Range {
	return mem.Range{Start: l.dataBase[0].Add(sharedZone), End: l.dataBase[0].Add(zonesEnd)}
}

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
	case mem.Span(l.dataBase[0].Add(stackZone), dataZone-stackZone).Contains(a):
		return "a stack"
	case l.Heap().Contains(a) || l.lane(0).Contains(a):
		return "a heap"
	case l.data().Contains(a), l.annexAt(a, 0) != nil:
		return "a heap or thread stack"
	}
	return ""
}

// Hide chooses a range for each replica that has no relation to any other address.
func (l *Layout) Hide(size uint64) []mem.Addr {
	at := make([]mem.Addr, len(l.gates))
	for r := range at {
		if r > 0 && l.level == None {
			at[r] = at[0]
			continue
		}
		for at[r] == 0 || l.reserved.overlaps(mem.Span(at[r], size)) {
			at[r] = mem.Addr(hiddenFloor + l.jitter(uint64(HiddenEnd)-hiddenFloor-size))
		}
		l.reserved.add(mem.Span(at[r], size))
	}
	return at
}

// IsHidden reports whether a range is tandem's own, and so not for the program to see.
func (l *Layout) IsHidden(r mem.Range) bool {
	s := l.slotAt(r.Start)
	return l.reserved.overlaps(r) || s != nil && r.Start < s.image.Start
}
