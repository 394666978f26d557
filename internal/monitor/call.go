package monitor

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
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

// call checks and runs the system call that all threads have stopped at.
func (s *set) call() error {
	for r, t := range s.threads {
		made := t.asMade()
		s.calls[r] = calls.Call{Nr: made.nr, Args: made.args, Mem: t}
	}
	if s.calls[0].Nr == foreignCall {
		return s.refuse("a 32-bit system call", "tandem checks only the x86-64 interface")
	}
	row := calls.Lookup(&s.calls[0])
	s.row, s.result = row, 0
	if difference := s.m.checker.Compare(row, s.calls, s.space); difference != nil {
		return s.differed(difference)
	}
	if s.signalComesFirst() {
		return s.rewind()
	}
	s.m.report.Stats.CallsMonitored++
	line := s.traceEntry()
	err := s.run(row)
	s.traceResult(line, err)
	s.history.add(row, s.calls[0].Args[0], s.result)
	return err
}

// Read implements mem.Memory.
func (t *thread) Read(at mem.Addr, into []byte) int { return t.tid.Read(at, into) }

// Write implements mem.Memory.
func (t *thread) Write(at mem.Addr, from []byte) int { return t.tid.Write(at, from) }

func (s *set) run(row *calls.Row) error {
	switch row.Who {
	case calls.Leader:
		return s.runInLeader()
	case calls.Each:
		return s.runInEach()
	case calls.Absent:
		return s.answer(failure(row.Errno))
	case calls.Monitor:
		if handle := handlerFor(s.calls[0].Nr); handle != nil {
			return handle(s)
		}
	}
	return s.refuse("unsupported system call "+row.Name, row.Reason)
}

// handlerFor returns the code behind a row that leaves its call to the monitor.
func handlerFor(nr calls.Number) func(*set) error {
	switch nr {
	case unix.SYS_MMAP:
		return lockingSpace((*set).mmap)
	case unix.SYS_MUNMAP:
		return lockingSpace((*set).munmap)
	case unix.SYS_MREMAP:
		return lockingSpace((*set).mremap)
	case unix.SYS_MPROTECT:
		return lockingSpace((*set).mprotect)
	case unix.SYS_BRK:
		return lockingSpace((*set).brk)
	case unix.SYS_SHMAT:
		return lockingSpace((*set).shmat)
	case unix.SYS_SHMDT:
		return lockingSpace((*set).shmdt)
	case unix.SYS_MSYNC:
		return (*set).runInLeader
	case unix.SYS_CLONE, unix.SYS_CLONE3, unix.SYS_FORK, unix.SYS_VFORK:
		return (*set).clone
	case unix.SYS_EXECVE, unix.SYS_EXECVEAT:
		return (*set).exec
	case unix.SYS_EXIT:
		return (*set).exitThread
	case unix.SYS_EXIT_GROUP:
		return (*set).exitProcess
	case unix.SYS_SET_TID_ADDRESS:
		return (*set).setTIDAddress
	case unix.SYS_SET_ROBUST_LIST:
		return (*set).setRobustList
	case unix.SYS_GET_ROBUST_LIST:
		return (*set).getRobustList
	case unix.SYS_RT_SIGACTION:
		return (*set).sigaction
	case unix.SYS_RT_SIGRETURN:
		return (*set).sigreturn
	case unix.SYS_SETRLIMIT, unix.SYS_PRLIMIT64:
		return (*set).setLimit
	case unix.SYS_FUTEX:
		return (*set).futexPI
	case unix.SYS_ARCH_PRCTL:
		return (*set).getGS
	case unix.SYS_PRCTL:
		return (*set).prctl
	}
	return nil
}

func lockingSpace(handle func(*set) error) func(*set) error {
	return func(s *set) error { return s.holding(&s.space.lock, func() error { return handle(s) }) }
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

// runInLeader has the leader make the call, and gives the followers its results.
func (s *set) runInLeader() error {
	leader, made := s.leader(), s.leader().asMade()
	// A signal that arrived since the last rendezvous must be able to break into a wait.
	if err := s.requeue(); err != nil {
		return err
	}
	view := s.mapsBeingRead()
	var deadline time.Time
	if arg, ok := s.row.Timeout(); ok && int32(made.args[arg]) > 0 {
		deadline = time.Now().Add(time.Duration(int32(made.args[arg])) * time.Millisecond)
	}
	result, err := s.attempt(made)
	for err == nil && interrupted(result) && made.nr != unix.SYS_CLOSE {
		var handled bool
		if handled, err = s.interruptWith(result); handled || err != nil {
			return err
		}
		// Only tracing made the call return: natively the signal would have been dropped.
		again := made
		if arg, _ := s.row.Timeout(); !deadline.IsZero() {
			again.args[arg] = uint64(max(0, time.Until(deadline)+time.Millisecond-1).Milliseconds())
		}
		if result == restartFromBlock {
			again.nr = unix.SYS_RESTART_SYSCALL
		}
		if err = s.adoptOrphans(); err == nil {
			result, err = s.attempt(again)
		}
	}
	if err == nil {
		result, err = s.finishWrite(made, result)
	}
	if err == nil {
		err = s.share(result)
	}
	if err == nil {
		err = s.observe(result, view)
	}
	if err == nil && !leader.inCall {
		s.probe = s.signalWaiting()
	}
	return err
}

// attempt runs a call in the leader, which may block for any length of time.
func (s *set) attempt(r request) (calls.Result, error) {
	if err := s.leader().enter(r); err != nil {
		return 0, err
	}
	// A signal may have been held on the way in.
	if err := s.requeue(); err != nil {
		return 0, err
	}
	s.blocked = true
	defer func() { s.blocked = false }()
	if err := s.leader().tid.Resume(tracee.RunCall, 0); err != nil {
		return 0, err
	}
	return s.leader().finish()
}

// finishWrite sends the rest of a write that an ignored signal has cut short.
func (s *set) finishWrite(made request, sent calls.Result) (calls.Result, error) {
	for (made.nr == unix.SYS_WRITE || made.nr == unix.SYS_SENDTO) && sent > 0 && uint64(sent) < made.args[2] && s.onlyIgnoredWaiting() {
		rest := made
		rest.args[1], rest.args[2] = made.args[1]+uint64(sent), made.args[2]-uint64(sent)
		more, err := s.attempt(rest)
		if err != nil || more <= 0 && !interrupted(more) {
			return sent, err
		}
		sent += max(more, 0)
	}
	return sent, nil
}

// share gives every replica the leader's result, and what the call wrote.
func (s *set) share(result calls.Result) error {
	if difference := s.m.checker.Replicate(s.row, s.calls, result, s.space); difference != nil {
		return s.differed(difference)
	}
	// A leader that made just its own call already holds the result.
	leader := s.leader()
	untouched := !leader.stale && !interrupted(result)
	err := s.answer(result)
	leader.stale = !untouched
	return err
}

// observe keeps the monitor's picture of the process in step with a call that the leader made.
func (s *set) observe(result calls.Result, view mapsView) (err error) {
	switch nr := s.calls[0].Nr; {
	case nr == unix.SYS_RT_SIGPROCMASK:
		return s.refreshMask()
	case result.Failed():
		return nil
	case nr == unix.SYS_RT_SIGTIMEDWAIT:
		s.sighted(tracee.Siginfo{Signo: int32(result)})
	case s.row.Opens():
		err = s.opened(tracee.FD(result))
	}
	view.show(s, uint64(result))
	if err == nil {
		err = s.mirrorFiles(result)
	}
	return err
}
