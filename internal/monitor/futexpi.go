package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// The priority-inheritance futex commands.
const (
	futexLockPI    = 6
	futexUnlockPI  = 7
	futexTrylockPI = 8
	futexLockPI2   = 13
)

// futexPI emulates priority-inheritance futexes with sync ops and plain waits, because the kernel
// would write the word in the leader only. The mutex works, but lends no priority.
func (s *set) futexPI() error {
	args := s.calls[0].Args
	word, private := mem.Addr(args[0]), args[1]&tracee.FutexPrivate
	for _, t := range s.followers() {
		if own := s.calls[t.replica].Args[0]; !s.space.Same(word, t.replica, mem.Addr(own)) {
			return s.differed(&calls.Difference{Replica: t.replica, What: "names a different word", LeaderValue: args[0], FollowerValue: own})
		}
	}
	if _, ok := mem.Load[uint32](s.leader(), word); !ok {
		return s.answer(failure(unix.EFAULT))
	}
	switch uint32(args[1]) &^ (tracee.FutexPrivate | tracee.FutexRealtime) {
	case futexUnlockPI:
		return s.unlockPI(word, private)
	case futexTrylockPI:
		return s.lockPI(word, nil)
	case futexLockPI:
		args[1] |= tracee.FutexRealtime
	}
	const anyBit = 1<<32 - 1
	wait := call(unix.SYS_FUTEX, args[0], tracee.FutexWaitBitset|args[1]&(tracee.FutexPrivate|tracee.FutexRealtime), 0, args[3], 0, anyBit)
	return s.lockPI(word, &wait)
}

// lockPI takes the mutex. If wait is nil, it only tries.
func (s *set) lockPI(word mem.Addr, wait *request) error {
	self := uint32(s.leader().tid)
	// A thread that has slept cannot know that it was the only one.
	var others uint32
	for {
		var found uint32
		err := s.update(word, 0, func(old uint32) (uint32, bool) {
			if found = old; old&futexOwner == 0 {
				return old | self | others, true
			}
			return old | futexWaiters, wait != nil && old&futexOwner != self
		})
		switch owner := found & futexOwner; {
		case err != nil:
			return err
		case owner == 0:
			return s.answer(0)
		case owner == self:
			return s.answer(failure(unix.EDEADLK))
		case wait == nil:
			return s.answer(failure(unix.EAGAIN))
		}
		wait.args[2], others = uint64(found|futexWaiters), futexWaiters
		result, err := s.attempt(*wait)
		switch {
		case err != nil:
			return err
		case interrupted(result):
			return s.rewind()
		case result.Failed() && result.Errno() != unix.EAGAIN:
			return s.answer(result)
		}
	}
}

func (s *set) unlockPI(word mem.Addr, private uint64) error {
	self, owned := uint32(s.leader().tid), false
	err := s.update(word, self|futexWaiters, func(old uint32) (uint32, bool) {
		owned = old&futexOwner == self
		return 0, owned
	})
	if err != nil {
		return err
	}
	if !owned {
		return s.answer(failure(unix.EPERM))
	}
	if err := s.wakeOne(word, private); err != nil {
		return err
	}
	return s.answer(0)
}
