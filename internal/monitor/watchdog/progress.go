// Package watchdog finds the divergences that no event would reveal: a replica that spins while another
// waits for it, and a follower whose threads wait for each other.
package watchdog

import (
	"fmt"
	"time"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/layout"
	"tandem/internal/monitor/replica"
	"tandem/internal/report"
)

const (
	// A replica has stalled if, while another waits for it, it runs without a sync op for stallGrace
	// plus stallFactor times all that the other has run since they last met. Only processor time
	// counts, so a loaded machine or a long SIGSTOP is no stall.
	stallGrace  = 4 * time.Second
	stallFactor = 3
	// stallWatch is how often processor times are read, which is slow for thousands of threads.
	stallWatch = time.Second
)

// Progress is what has been seen of a set since its last rendezvous. The zero value is nothing.
type Progress struct {
	round   uint64
	looked  time.Time
	threads [layout.MaxReplicas]struct {
		ops agent.Count
		// Its processor time when first read, and when it was last seen to have made an op.
		first, atOp time.Duration
	}
	read bool
}

// Check looks at a set that is meeting. skew is how much work of before its last rendezvous a replica may have left.
func (seen *Progress) Check(set *replica.Set, skew time.Duration, now time.Time) error {
	if err := checkCursors(set); err != nil {
		return err
	}
	if seen.round != set.Rounds() || seen.looked.IsZero() {
		*seen = Progress{round: set.Rounds(), looked: now}
	}
	if now.Sub(seen.looked) < stallWatch {
		return nil
	}
	var used [layout.MaxReplicas]time.Duration
	for r, t := range set.Threads() {
		own, ops := &seen.threads[r], t.Ops()
		if used[r] = t.ID().CPUTime(); !seen.read {
			own.first = used[r]
		}
		if !seen.read || ops != own.ops {
			own.ops, own.atOp = ops, used[r]
		}
	}
	seen.looked, seen.read = now, true
	for w, waiter := range set.Threads() {
		// It may have run for a whole watch before its time was first read.
		allowance := stallGrace + stallFactor*(used[w]-seen.threads[w].first+stallWatch+skew)
		for r, t := range set.Threads() {
			if spent := used[r] - seen.threads[r].atOp; isWaiting(waiter) && !isWaiting(t) && spent > allowance {
				return stalled(t, spent)
			}
		}
	}
	return nil
}

// checkCursors finds a follower that claims to be far ahead of its leader. The leader could wait
// for ever for such a cursor, and use no processor time.
func checkCursors(set *replica.Set) error {
	const wholeRing agent.Count = abi.RingSize / abi.RecordSize
	for _, t := range set.Followers() {
		// The follower's count is read first, since both only grow.
		if t.Ops() > set.Leader().Ops()+wholeRing {
			return &report.Divergence{Kind: report.Sync, Cause: "The agent's memory is corrupt.",
				Summary: fmt.Sprintf("replica %d says that it has replayed sync ops that replica 0 never made", t.Index())}
		}
	}
	return nil
}

// isWaiting reports whether a thread can go no further until another replica does.
func isWaiting(t *replica.Thread) bool {
	ring := t.Set().Ring()
	return !t.IsRunning() || ring != nil && ring.Sleeps(t.Index())
}

func stalled(t *replica.Thread, spent time.Duration) error {
	for r, other := range t.Set().Threads() {
		if other.Arrival().Reason == replica.ForFault {
			return replica.Parted(r)
		}
	}
	return &report.Divergence{Kind: report.Stall,
		Summary: fmt.Sprintf("replica %d has run for %s while another waits for it", t.Index(), spent.Round(time.Second)),
		Cause:   "It is in a loop that the other replica did not enter, or has left."}
}
