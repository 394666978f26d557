package monitor

import (
	"strings"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/aio"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/load"
	"tandem/internal/monitor/mapping"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// handle runs a call that needs every replica stopped.
func (s *threadSet) handle(checked *check.Call) error {
	c, err := s.executor.Stop(checked)
	if err != nil {
		return err
	}
	switch served, err := s.private.ServeAll(c); {
	case served || err != nil:
		return err
	case c.Nr() == sys.Madvise:
		return mapping.Advise(c)
	case c.Row().Who == calls.Each:
		return c.InEach()
	}
	if handle := s.handlerFor(c.Nr()); handle != nil {
		return handle(c)
	}
	return unhandled(c)
}

// answerAbsent answers a call as a kernel would that lacks it.
func (s *threadSet) answerAbsent(c *check.Call) error {
	row := c.Row()
	if row.StartsWithDescriptor() {
		switch name, open := s.Leader().ID().ChannelOf(tracee.FD(c.Args()[0])); {
		case !open && row.Errno != unix.ENOSYS:
			return c.Fail(unix.EBADF)
		case (c.Nr() == sys.Getsockopt || c.Nr() == sys.Setsockopt) && (name == "" || name.IsPipe()):
			return c.Fail(unix.ENOTSOCK)
		}
	}
	if row.Announced {
		s.m.record.Decline(strings.TrimSpace(row.Name+" "+row.Command), row.Errno, row.Reason)
	}
	return c.Fail(row.Errno)
}

func unhandled(c execute.Call) error {
	return c.Refuse("unsupported system call "+c.Row().Name, "the monitor has no handler for it")
}

// handlerFor returns the code behind a row that leaves its call to the monitor.
func (s *threadSet) handlerFor(nr calls.Number) func(execute.Call) error {
	switch nr {
	case sys.Clone, sys.Clone3, sys.Fork, sys.Vfork:
		return s.clone
	case sys.Execve, sys.Execveat:
		return s.exec
	case sys.Exit:
		return func(c execute.Call) error { return s.exitThread(c.Threads, c.Request()) }
	case sys.ExitGroup:
		return s.exitProcess
	case sys.SetTidAddress:
		return s.futexes.SetTIDAddress
	case sys.SetRobustList:
		return s.futexes.SetRobustList
	case sys.GetRobustList:
		return s.getRobustList
	case sys.Futex:
		return s.futexes.Handle
	case sys.RtSigaction:
		return s.signals.Sigaction
	case sys.RtSigreturn:
		return s.signals.Sigreturn
	case sys.Seccomp:
		return s.filters.Install
	case sys.Prctl:
		return s.prctl
	case sys.ArchPrctl:
		return func(c execute.Call) error { return c.ReturnPointer(1, 0) } // The agent's use of gs is hidden.
	case sys.Setrlimit, sys.Prlimit64:
		return s.setLimit
	case sys.Brk:
		return unhandled // It is always private.
	case sys.Msync:
		return func(c execute.Call) error { return s.runOnce(c.Call) }
	}
	if mapping.Handles(nr) {
		return s.mapper.Handle
	}
	if aio.Handles(nr) {
		return func(c execute.Call) error { return s.memory.contexts.Handle(c, s.runPart) }
	}
	return nil
}

func (s *threadSet) getRobustList(c execute.Call) error {
	id := tracee.TID(c.Args()[0])
	if id == 0 {
		return s.futexes.GetRobustList(c)
	}
	if t, ok := s.m.threads[id]; ok && t.IsLeader() && t.set.process.memory == s.memory {
		return t.set.futexes.GetRobustList(c)
	}
	return c.Fail(unix.EPERM)
}

// prctl answers for the settings that the monitor keeps in the kernel's place.
func (s *threadSet) prctl(c execute.Call) error {
	switch args := c.Args(); int32(args[0]) {
	case unix.PR_SET_DUMPABLE:
		if args[1] > 1 {
			return c.Fail(unix.EINVAL)
		}
		s.process.dumpable = args[1]
		return c.Return(0)
	case unix.PR_GET_DUMPABLE:
		return c.Return(calls.Result(s.process.dumpable))
	case unix.PR_GET_SECCOMP:
		return s.filters.GetMode(c)
	case unix.PR_SET_SECCOMP:
		return s.filters.Install(c)
	case unix.PR_GET_TSC:
		return c.ReturnThrough(1, func(t *replica.Thread, at mem.Addr) bool { return mem.Store(t, at, int32(unix.PR_TSC_ENABLE)) })
	case unix.PR_GET_AUXV:
		return load.GetVector(c)
	case unix.PR_GET_TID_ADDRESS:
		return s.futexes.GetTIDAddress(c)
	}
	return unhandled(c)
}

// setLimit sets a limit in the leader. Followers take only those on memory: the others count
// things that only the leader has.
func (s *threadSet) setLimit(c execute.Call) error {
	args := c.Args()
	target, resource, setting := s.process, int(int32(args[0])), args[1] != 0
	if c.Nr() == sys.Prlimit64 {
		resource, setting = int(int32(args[1])), args[2] != 0
		if pid := tracee.TID(args[0]); pid != 0 {
			target, _ = s.m.owner(pid)
		}
	}
	if err := s.runOnce(c.Call); err != nil || c.Result().Failed() || !setting || target == nil {
		return err
	}
	switch resource {
	case unix.RLIMIT_STACK, unix.RLIMIT_AS, unix.RLIMIT_DATA, unix.RLIMIT_MEMLOCK:
		var limit unix.Rlimit
		err := unix.Prlimit(int(target.PID()), resource, nil, &limit)
		for r := 1; err == nil && r < len(target.PIDs()) && target.isAlive(r); r++ {
			err = unix.Prlimit(int(target.PIDs()[r]), resource, &limit, nil)
		}
		if err != unix.ESRCH {
			return err
		}
	}
	return nil
}
