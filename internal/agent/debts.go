package agent

import "tandem/internal/agent/abi"

// OwesShared reports whether a follower has yet to replay an op on a word that processes share.
func (r *Ring) OwesShared(follower int) bool {
	const sharedClock = 1 << (abi.ClockShift + abi.WallBits)
	done, made := r.Done(follower), r.Done(0)
	if made-done > Count(len(r.records)) {
		return true // One of them lies.
	}
	for n := done; n < made; n++ {
		if r.record(n)&sharedClock != 0 {
			return true
		}
	}
	return false
}
