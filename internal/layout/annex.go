package layout

import (
	"slices"

	"tandem/internal/mem"
)

// annex extends the Data zone beyond a partition. Some databases and runtimes reserve terabytes at once.
type annex struct {
	starts [MaxReplicas]mem.Addr
	size   uint64
}

const (
	// annexStep is the unit of an annex's size. Each has one to spare, in which to start at random.
	annexStep = 1 << 40
	// annexCeiling leaves the top of the address space to the kernel.
	annexCeiling = 1<<47 - 2*partitionSize
)

func (a *annex) in(replica int) mem.Range { return mem.Span(a.starts[replica], a.size) }

// annexAt returns the one that holds an address in a replica, or nil.
func (l *Layout) annexAt(at mem.Addr, replica int) *annex {
	for i := range l.annexes {
		if l.annexes[i].in(replica).Contains(at) {
			return &l.annexes[i]
		}
	}
	return nil
}

// territory lists all that the layout hands out, in any replica.
func (l *Layout) territory() (all []mem.Range) {
	for r := range l.gates {
		image, data := l.zones.image, l.zones.data
		if !l.IsNarrow() {
			image.End, data.Start = data.End, image.Start // Any partition is laid out for both.
		}
		all = append(all, image.Shifted(l.imageBase[r]), data.Shifted(l.dataBase[r]), l.lane(r))
	}
	for _, a := range l.annexes {
		for r := range l.gates {
			all = append(all, a.in(r))
		}
	}
	return all
}

// addAnnex makes room for a mapping, if every replica can have that much to itself.
func (l *Layout) addAnnex(size uint64) bool {
	vacant := rangesOf(mem.Range{Start: firstPartition * partitionSize, End: annexCeiling})
	for _, taken := range l.territory() {
		vacant.remove(taken)
	}
	added := annex{size: alignUp(size+1<<32, annexStep)}
	for i, r := range l.random.Perm(len(l.gates)) {
		room, ok := vacant.take(added.size+annexStep, 1<<32)
		if !ok {
			return false
		}
		added.starts[r] = room.Start.Add(l.random.Uint64N(annexStep>>32) << 32)
		if i == 0 && l.level != Full {
			copy(added.starts[:], slices.Repeat(added.starts[r:r+1], MaxReplicas))
			break
		}
	}
	l.annexes = append(l.annexes, added)
	l.free[Data].add(mem.Range{Start: added.starts[0].Add(l.jitter(1 << 31)), End: added.in(0).End})
	return true
}
