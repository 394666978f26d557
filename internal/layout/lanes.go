package layout

import "tandem/internal/mem"

// An allocator that hints at a low address wants its alignment, and may index its memory in a table that
// ends at 20 TiB, as mimalloc does. So the lowest partition is no replica's: each has a lane in it, for
// the anonymous memory that it asks for with such a hint.
const (
	laneFloor = 1 << 44
	laneStep  = partitionSize / MaxReplicas
	laneSize  = laneStep / 2

	// Runtimes that hint lower than this want exactly that address.
	lowestHint   = 1 << 40
	maxHintAlign = 1 << 30
)

// newLanes returns the start of each replica's lane. They too lie a multiple of 2^32 apart.
func (l *Layout) newLanes() []mem.Addr {
	lanes := make([]mem.Addr, len(l.gates))
	for r, n := range l.random.Perm(MaxReplicas)[:len(lanes)] {
		lanes[r] = mem.Addr(laneFloor + uint64(n)*laneStep + l.random.Uint64N((laneStep-laneSize)>>32)<<32)
		if l.dataBase[r] == l.dataBase[0] {
			lanes[r] = lanes[0]
		}
	}
	return lanes
}

func (l *Layout) lane(replica int) mem.Range {
	if l.IsNarrow() {
		return mem.Range{}
	}
	return mem.Span(l.lanes[replica], laneSize)
}

// forLane reports whether a request belongs in a lane, and gives it the alignment of a low hint.
func (req *Request) forLane(lane mem.Range) bool {
	if hint := uint64(req.Hint); lowestHint <= hint && hint < laneFloor {
		req.Align = max(req.Align, min(hint&-hint, maxHintAlign))
		return true
	}
	return lane.Contains(req.Hint)
}
