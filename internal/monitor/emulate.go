package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// answerThrough answers a call that stores its result where an argument points.
func (s *set) answerThrough(arg int, store func(*thread, mem.Addr) bool) error {
	stored := store(s.leader(), mem.Addr(s.calls[0].Args[arg]))
	for _, t := range s.followers() {
		if own := s.calls[t.replica].Args[arg]; store(t, mem.Addr(own)) != stored {
			return s.differed(&calls.Difference{Arg: arg, Replica: t.replica, What: "is writable in only some replicas",
				LeaderValue: s.calls[0].Args[arg], FollowerValue: own})
		}
	}
	if !stored {
		return s.answer(failure(unix.EFAULT))
	}
	return s.answer(0)
}

// getGS hides the agent's use of gs.
func (s *set) getGS() error {
	return s.answerThrough(1, func(t *thread, at mem.Addr) bool { return mem.Store(t, at, mem.Addr(0)) })
}

// prctl answers for the settings that the monitor keeps in the kernel's place.
func (s *set) prctl() error {
	switch args := s.calls[0].Args; int32(args[0]) {
	case unix.PR_SET_DUMPABLE:
		if args[1] > 1 {
			return s.answer(failure(unix.EINVAL))
		}
		s.dumpable = args[1]
		return s.answer(0)
	case unix.PR_GET_DUMPABLE:
		return s.answer(calls.Result(s.dumpable))
	case unix.PR_GET_SECCOMP:
		return s.seccompMode()
	case unix.PR_SET_SECCOMP:
		return s.holding(&s.space.lock, s.setSeccompMode)
	case unix.PR_GET_TSC:
		return s.answerThrough(1, func(t *thread, at mem.Addr) bool { return mem.Store(t, at, int32(unix.PR_TSC_ENABLE)) })
	case unix.PR_GET_TID_ADDRESS:
		return s.answerThrough(1, func(t *thread, at mem.Addr) bool { return mem.Store(t, at, t.own(s.clearTID)) })
	}
	return s.refuse("unsupported system call "+s.row.Name, "the monitor has no handler for it")
}

// setLimit sets a limit in the leader. Followers take only those on memory: the others count
// things that only the leader has.
func (s *set) setLimit() error {
	args := s.calls[0].Args
	target, resource, setting := s.process, int(int32(args[0])), args[1] != 0
	if s.calls[0].Nr == unix.SYS_PRLIMIT64 {
		resource, setting = int(int32(args[1])), args[2] != 0
		if pid := tracee.TID(args[0]); pid != 0 {
			target, _ = s.m.owner(pid)
		}
	}
	if err := s.runInLeader(); err != nil || s.result.Failed() || !setting || target == nil {
		return err
	}
	switch resource {
	case unix.RLIMIT_STACK, unix.RLIMIT_AS, unix.RLIMIT_DATA, unix.RLIMIT_MEMLOCK:
		var limit unix.Rlimit
		err := unix.Prlimit(int(target.pids[0]), resource, nil, &limit)
		for r := 1; err == nil && r < len(target.pids) && target.alive(r); r++ {
			err = unix.Prlimit(int(target.pids[r]), resource, &limit, nil)
		}
		if err != unix.ESRCH {
			return err
		}
	}
	return nil
}
