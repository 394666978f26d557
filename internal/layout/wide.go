package layout

import (
	"errors"
	"math/rand/v2"
	"slices"

	"tandem/internal/mem"
)

// The address space of a 64-bit program, from the bottom: its fixed addresses, gates, hidden memory, lanes, and
// then partitions. The kernel puts nothing of a new program below the partitions.
const (
	hiddenFloor   = 1 << 40
	partitionSize = 1 << 42
	// Addresses in these partitions all have 12 hex digits and 14 decimal ones. Programs print
	// pointers into names of their own, and a longer name would take more of the heap.
	firstPartition = laneFloor/partitionSize + 1
	partitions     = 100_000_000_000_000/partitionSize - firstPartition
	// A replica's base lies somewhere in the first quarter of its partition.
	baseSpread = partitionSize / 4
	zonesEnd   = partitionSize - baseSpread
)

var (
	wideGates = mem.Range{Start: 1 << 39, End: hiddenFloor}
	wideZones = zones{
		image:  mem.Range{Start: 0, End: 1 << 38},
		shared: mem.Range{Start: 1 << 38, End: 2 << 38},
		heap:   mem.Range{Start: 2 << 38, End: 3 << 38},
		stack:  mem.Range{Start: 3 << 38, End: 4 << 38},
		files:  mem.Range{Start: 4 << 38, End: 6 << 38},
		own:    mem.Range{Start: 6 << 38, End: zonesEnd},
		data:   mem.Range{Start: 1 << 38, End: zonesEnd},
		low:    mem.Range{Start: 0x6000_0000, End: 0x8000_0000}, // for MAP_32BIT
	}
)

// HiddenEnd is above each of those gates, and all that is hidden from such a program.
const HiddenEnd mem.Addr = partitionSize

// New makes a layout for a 64-bit program that has just been loaded, clear of the ranges that the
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
	l := &Layout{level: level, random: random, zones: wideZones, gates: gates}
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
	l.openZones()
	l.heapStart = (l.dataBase[0] + l.zones.heap.Start).Add(l.jitter(1 << 32))
	l.stackTop = l.dataBase[0] + l.zones.stack.End - 1<<32 - mem.Addr(l.jitter(1<<32))
	l.lanes = l.newLanes()
	l.own = l.newOwn()
	return l, nil
}
