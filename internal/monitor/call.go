package monitor

import (
	"fmt"

	"golang.org/x/sys/unix"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
)

// The results by which the kernel asks for a call to be restarted. Programs never see them.
const (
	restartIfAsked   calls.Result = -512 // unless a handler without SA_RESTART runs
	restartAlways    calls.Result = -513
	restartUnhandled calls.Result = -514 // unless any handler runs
	restartFromBlock calls.Result = -516 // likewise, and through restart_syscall
)

func interrupted(result calls.Result) bool {
	return result == failure(unix.EINTR) || restartFromBlock <= result && result <= restartIfAsked
}

// call checks and runs the system call that all threads have come for.
func (s *set) call() error {
	s.takeCalls()
	if s.calls[0].Nr == foreignCall {
		return s.refuse("a 32-bit system call", "tandem checks only the x86-64 interface")
	}
	if s.calls[0].Nr != unix.SYS_MMAP {
		if err := s.endLoan(); err != nil {
			return err
		}
	}
	row := calls.Lookup(&s.calls[0])
	s.row, s.result = row, 0
	s.excuseRelro()
	s.takeHeadStart()
	if row.Who != calls.Leader || len(s.held) > 0 || s.signalsSeen != s.m.signalsSent || s.sandbox.ReadsAddress() {
		if err := s.land(s.threads); err != nil {
			return err
		}
	}
	if s.leader().posted {
		s.expect(abi.MailServed)
	}
	var err error
	if s.proxy, s.proxied, err = s.checkForProxy(); !s.proxied {
		err = s.checkForLeader()
	}
	switch {
	case err != nil:
		return err
	case s.signalComesFirst():
		err = s.land(s.threads)
		if err == nil {
			err = s.rewind()
		}
	default:
		err = s.runChecked()
	}
	if err != nil {
		return err
	}
	return s.unstage()
}

func (s *set) takeCalls() {
	for r, t := range s.threads {
		made := t.asMade()
		s.calls[r] = calls.Call{Nr: made.nr, Args: made.args, Mem: t}
	}
}

// checkForLeader compares a call that the monitor will not make itself.
func (s *set) checkForLeader() error {
	s.expect(abi.MailClaimed)
	if err := s.land(s.threads[:1]); err != nil {
		return err
	}
	return s.check()
}

func (s *set) runChecked() error {
	s.m.report.Stats.CallsMonitored++
	s.countCall()
	row, line := s.row, s.traceEntry()
	err := s.runObserved(row)
	s.countSignal()
	s.traceResult(line, err)
	s.history.add(row, s.calls[0].Args[0], s.result)
	return err
}

func (s *set) run(row *calls.Row) error {
	if s.closeIsCertain() {
		return s.leaveClose()
	}
	if p := s.process; s.foresee() {
		p.duplicates.closing++
		defer func() { p.duplicates.closing-- }()
	}
	switch row.Who {
	case calls.Leader:
		if s.proxied {
			if made, err := s.runInMonitor(&s.proxy); made {
				return err
			}
			if err := s.checkForLeader(); err != nil {
				return err
			}
		}
		if victim := s.victim(); victim != nil {
			return s.halting(victim, s.runInLeader)
		}
		return s.runInLeader()
	case calls.Each:
		return s.runInEach()
	case calls.Absent:
		return s.answer(failure(row.Errno))
	case calls.Monitor:
		if handle, locksSpace := handlerFor(s.calls[0].Nr); locksSpace {
			return s.holding(&s.space.lock, func() error { return handle(s) })
		} else if handle != nil {
			return handle(s)
		}
	}
	return s.refuse("unsupported system call "+row.Name, row.Reason)
}

// handlerFor returns the code behind a row that leaves its call to the monitor.
func handlerFor(nr calls.Number) (handle func(*set) error, locksSpace bool) {
	switch nr {
	case unix.SYS_MMAP:
		return (*set).mmap, true
	case unix.SYS_MUNMAP:
		return (*set).munmap, true
	case unix.SYS_MREMAP:
		return (*set).mremap, true
	case unix.SYS_MPROTECT:
		return (*set).mprotect, true
	case unix.SYS_BRK:
		return (*set).brk, true
	case unix.SYS_SHMAT:
		return (*set).shmat, true
	case unix.SYS_SHMDT:
		return (*set).shmdt, true
	case unix.SYS_MSYNC:
		return (*set).runInLeader, false
	case unix.SYS_CLONE, unix.SYS_CLONE3, unix.SYS_FORK, unix.SYS_VFORK:
		return (*set).clone, false
	case unix.SYS_EXECVE, unix.SYS_EXECVEAT:
		return (*set).exec, false
	case unix.SYS_EXIT:
		return (*set).exitThread, false
	case unix.SYS_EXIT_GROUP:
		return (*set).exitProcess, false
	case unix.SYS_SET_TID_ADDRESS:
		return (*set).setTIDAddress, false
	case unix.SYS_SET_ROBUST_LIST:
		return (*set).setRobustList, false
	case unix.SYS_GET_ROBUST_LIST:
		return (*set).getRobustList, false
	case unix.SYS_RT_SIGACTION:
		return (*set).sigaction, false
	case unix.SYS_RT_SIGRETURN:
		return (*set).sigreturn, false
	case unix.SYS_SETRLIMIT, unix.SYS_PRLIMIT64:
		return (*set).setLimit, false
	case unix.SYS_FUTEX:
		return (*set).futexPI, false
	case unix.SYS_ARCH_PRCTL:
		return (*set).getGS, false
	case unix.SYS_PRCTL:
		return (*set).prctl, false
	case unix.SYS_SECCOMP:
		return (*set).seccomp, true
	}
	return nil, false
}

// rewind puts all threads back before their call, so that they take a signal first.
func (s *set) rewind() error {
	for _, t := range s.threads {
		t.regs.Rewind(uint64(s.calls[0].Nr))
		t.stale = true
	}
	s.probe = true
	return nil
}

// runInEach has every replica make the call on itself.
func (s *set) runInEach() error {
	result, err := s.runInAll((*thread).asMade)
	if err != nil {
		return err
	}
	if interrupted(result) {
		return s.rewind()
	}
	return s.answer(result)
}

// runInAll makes a call in every replica and returns the leader's result. The others must
// have succeeded or failed with it.
func (s *set) runInAll(build func(*thread) request) (calls.Result, error) {
	got, err := tryAll(s.threads, build)
	if err != nil || interrupted(got[0]) {
		return got[0], err
	}
	for _, t := range s.followers() {
		if own := got[t.replica]; own.Failed() != got[0].Failed() {
			return 0, fmt.Errorf("%s returned %s in the leader but %s in replica %d; it may have run out of memory or hit a limit",
				s.row.Name, got[0], own, t.replica)
		}
	}
	return got[0], nil
}
