package agent

import (
	"encoding/binary"
	"io"

	"tandem/internal/agent/abi"
)

// OwesShared reports whether a follower has yet to replay an op on a word that processes share.
// The walls are the leader's and that follower's clocks for such words.
//
// The bytes that calls carry lie among the records and can look like any of them. So one counts
// only if the leader's clock has reached its time, and the follower's has not passed it.
func (r *Ring) OwesShared(follower int, leaderWall, followerWall io.ReaderAt) bool {
	const sharedClock = 1 << abi.WallBits
	done, made := r.Done(follower), r.Done(0)
	if made-done > Count(len(r.records)) {
		return true // One of them lies.
	}
	for n := done; n < made; n++ {
		record := r.record(n)
		time, clock := uint32(record), record>>abi.ClockShift
		if clock&sharedClock != 0 && isPast(leaderWall, clock%sharedClock, time) && !isPast(followerWall, clock%sharedClock, time) {
			return true
		}
	}
	return false
}

// isPast reports whether a clock has been taken or ticked since the given time.
func isPast(wall io.ReaderAt, clock uint64, time uint32) bool {
	var now [4]byte
	_, _ = wall.ReadAt(now[:], int64(clock*abi.ClockSize)) // The wall is in memory, and has every clock.
	return int32(binary.LittleEndian.Uint32(now[:])-time) > 0
}
