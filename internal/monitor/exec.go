package monitor

import (
	"cmp"
	"fmt"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/binaries"
	"tandem/internal/monitor/channels"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/folders"
	"tandem/internal/monitor/load"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// exec runs a new program in the leader, and then the very same file in each follower. Followers
// have no descriptors and no working folder of their own, and get their arguments with the
// leader's stack.
func (s *threadSet) exec(c execute.Call) error {
	p, replaced := s.process, false
	err := s.LastAct(func() error {
		return s.Locked(func() error {
			p.execing = s
			defer func() { p.execing = nil }()
			switch result, err := c.Leader().Try(c.Request()); {
			case err != nil:
				return err
			case result.Failed() && hasLostItsProgram(c.Leader()):
				return s.dieUnloaded(c.Leader())
			case result.Interrupted():
				return execute.ErrRestart
			case result.Failed():
				return c.Return(result)
			}
			replaced = true
			return s.followExec(c.Threads)
		})
	})
	if err != nil || !replaced {
		return err
	}
	s.leave(true)
	s.futexes.Execed()
	p.signals.Execed()
	p.dumpable, p.received = 1, channels.Process{}
	defer p.WakeSets() // They lingered for the old space.
	return s.load(c.Threads, func() error { return s.m.armWatch(c.Threads) })
}

// hasLostItsProgram reports whether an exec has failed too late to return.
func hasLostItsProgram(leader replica.Stopped) bool {
	_, ok := mem.Load[byte](leader, leader.Gate().Start)
	return !ok
}

// dieUnloaded lets such a leader take the SIGSEGV that the kernel has sent it.
func (s *threadSet) dieUnloaded(leader replica.Stopped) error {
	s.process.MarkEnding()
	s.process.DoomSets(s.Set)
	err := leader.RunUntil(tracee.Run, func() (bool, error) { return leader.Signal() == unix.SIGSEGV, nil })
	if err == nil {
		err = leader.Resume(tracee.Run, unix.SIGSEGV)
	}
	return cmp.Or(err, errFinished)
}

// followExec ends the old program in the followers, once the leader has a new one.
func (s *threadSet) followExec(threads replica.Group) error {
	p, files := s.process, s.m.spaces.Files
	p.DoomSets(s.Set)
	exe, err := files.OpenProgram(s.Leader().ID())
	if err == nil {
		err = files.Tune(s.Task, exe)
	}
	if err == nil {
		err = s.Task.Poll(p.hasCaughtUp)
	}
	if err != nil {
		return err
	}
	p.orphanLocks()
	return threads.Followers().Each(func(t replica.Stopped) error { return s.m.execFollower(t, exe) })
}

func (m *monitor) execFollower(t replica.Stopped, exe *binaries.File) error {
	fd, err := m.channel.Give(t, m.loader.Builds.FileFor(t.Index(), exe))
	if err != nil {
		return err
	}
	// One argument, the empty string, which doubles as the path.
	empty := uint64(t.Scratch().Start) + t.ABI().WordSize
	argv, err := t.Stash(t.ABI().Words(empty, 0))
	if err != nil {
		return err
	}
	if err := t.Do(replica.Call(sys.Execveat, uint64(fd), empty, argv, 0, unix.AT_EMPTY_PATH)); err != nil {
		return fmt.Errorf("cannot run %s: %w", exe.Name, err)
	}
	return nil
}

// load gives a program that every replica has just executed a new address space. settle runs as soon as
// the monitor can make calls in it.
func (s *threadSet) load(threads replica.Group, settle func() error) error {
	program, err := s.m.loader.Survey(threads)
	if err != nil {
		return err
	}
	if err := folders.Announce(program.Space, s.m.Policy); err != nil {
		return err
	}
	p := s.process
	p.memory = s.m.newAddressSpace(program.Space)
	p.Execed(program.Space)
	s.join(p.memory)
	s.pace.ExpectStops()
	if err := threads.Each(replica.Stopped.MapGate); err != nil {
		return err
	}
	if err := settle(); err != nil {
		return err
	}
	return program.Arrange(p.memory.agent.TakesCalls())
}

// loadFirst is load for the first process, which has none of tandem's settings yet.
func (s *threadSet) loadFirst(threads replica.Group, ignored tracee.SignalSet) error {
	err := s.load(threads, func() error {
		if err := threads.Each(func(t replica.Stopped) error { return load.Confine(t, s.m.Policy) }); err != nil {
			return err
		}
		return s.m.inputs.TrapCounter(threads)
	})
	if err != nil {
		return err
	}
	s.memory.Report()
	return s.signals.Inherit(threads, ignored)
}
