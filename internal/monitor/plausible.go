package monitor

import (
	"fmt"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/report"
)

// believable bounds a count that a replica has written, so that garbage cannot overflow the
// statistics. No thread gets near the bound.
func believable(count uint64) uint64 { return min(count, 1<<48) }

// checkCursors finds a follower that claims to be far ahead of its leader. The leader could wait
// for ever for such a cursor, and use no processor time.
func (s *set) checkCursors() error {
	const wholeRing agent.Count = abi.RingSize / abi.RecordSize
	for _, t := range s.followers() {
		// The follower's count is read first, since both only grow.
		if s.ring != nil && s.ring.Done(t.replica) > s.ring.Done(0)+wholeRing {
			return &report.Divergence{Kind: report.Sync, Cause: "The agent's memory is corrupt.",
				Summary: fmt.Sprintf("replica %d says that it has replayed sync ops that replica 0 never made", t.replica)}
		}
	}
	return nil
}
