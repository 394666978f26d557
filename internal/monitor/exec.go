package monitor

import (
	"fmt"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// exec runs a new program in the leader, and then the very same file in each follower. Followers
// have no descriptors and no working folder of their own, and get their arguments with the
// leader's stack.
func (s *set) exec() error {
	old := s.space
	replaced := false
	replace := func() error {
		result, err := s.leader().try(s.asChecked())
		switch {
		case err != nil:
			return err
		case interrupted(result):
			return s.rewind()
		case result.Failed():
			return s.answer(result)
		}
		replaced = true
		for other := range s.sets {
			if other != s {
				other.doom()
			}
		}
		exe, err := s.openProgram()
		if err == nil {
			err = s.tune(exe)
		}
		if err != nil {
			return err
		}
		if err := s.poll(s.caughtUp); err != nil {
			return err
		}
		s.orphanLocks()
		return s.execFollowers(exe)
	}
	err := s.lastAct(func() error { return s.holding(&old.lock, replace) })
	if err != nil || !replaced {
		return err
	}
	s.exited = true
	s.leaveSpace()
	s.exited, s.clearTID, s.robustList, s.dumpable, s.born = false, 0, 0, 1, 1
	s.actions = s.actions.afterExec()
	err = s.load()
	for other := range s.sets {
		other.wake() // They lingered for the old space.
	}
	return err
}

func (s *set) execFollowers(exe *binaryFile) error {
	return each(s.followers(), func(t *thread) error {
		fd, err := t.give(s.m.builds.fileFor(t.replica, exe))
		if err != nil {
			return err
		}
		// One argument, the empty string, which doubles as the path.
		empty := t.scratch().Add(word)
		argv, err := stash(t, [2]mem.Addr{empty, 0})
		if err != nil {
			return err
		}
		if err := t.do(call(unix.SYS_EXECVEAT, uint64(fd), uint64(empty), argv, 0, unix.AT_EMPTY_PATH)); err != nil {
			return fmt.Errorf("cannot run %s: %w", exe.name, err)
		}
		return nil
	})
}
