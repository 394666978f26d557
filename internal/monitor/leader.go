package monitor

import (
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// runInLeader has the leader make the call, and gives the followers its results.
func (s *set) runInLeader() error {
	// A signal that arrived since the last rendezvous must be able to break into a wait.
	if err := s.requeue(); err != nil {
		return err
	}
	view, asked := s.mapsBeingRead(), s.turn().asked
	result, handled, err := s.seeThrough()
	if handled {
		return err
	}
	if err == nil {
		err = s.share(result)
	}
	if err == nil {
		err = s.observe(result, view)
	}
	if err == nil {
		s.lookForSignals()
	}
	if err == nil && result > 0 && s.isSerial() && s.wakes() {
		err = s.giveWay(asked)
	}
	return err
}

// seeThrough runs the leader's call to the end that it would have natively. It reports whether
// that was a signal's handler, for which all replicas have then been set up.
func (s *set) seeThrough() (result calls.Result, handled bool, err error) {
	if s.headStart > 0 {
		if result = s.headStart; s.wasCutShort() {
			result, err = s.finishWrite(request{}, 0, result)
		}
		return result, false, err
	}
	made, started := s.asChecked(), time.Now()
	inParts := s.staged.outputs && s.isBatch()
	if inParts {
		made = s.message(0)
	}
	result, err = s.attempt(made)
	for err == nil && interrupted(result) && made.nr != unix.SYS_CLOSE {
		if handled, err = s.interruptWith(result); handled || err != nil {
			return result, handled, err
		}
		// Only tracing made the call return: natively the signal would have been dropped.
		if err = s.adoptOrphans(); err == nil {
			result, err = s.retry(made, result, time.Since(started))
		}
	}
	switch {
	case err != nil:
	case inParts:
		result, err = s.finishBatch(result)
	case s.isPlainWrite():
		result, err = s.finishWrite(made, result, result)
	default:
		result, err = s.finishFill(made, result)
	}
	return result, false, err
}

// retry resumes a call that has been interrupted in the leader alone, without starting its
// timeout afresh.
func (s *set) retry(made request, result calls.Result, elapsed time.Duration) (calls.Result, error) {
	if result == restartFromBlock {
		made.nr = unix.SYS_RESTART_SYSCALL
	}
	if result != failure(unix.EINTR) {
		return s.attempt(made)
	}
	if arg, ok := s.row.TimeoutMilliseconds(); ok {
		if limit := time.Duration(int32(made.args[arg])) * time.Millisecond; limit > 0 {
			made.args[arg] = uint64(max(0, limit-elapsed+time.Millisecond-1).Milliseconds())
		}
		return s.attempt(made)
	}
	arg := 3
	switch made.nr {
	case unix.SYS_RT_SIGTIMEDWAIT:
		arg = 2
	case unix.SYS_SEMTIMEDOP, unix.SYS_EPOLL_PWAIT2:
	default:
		return s.attemptUndisturbed(made)
	}
	if limit, ok := mem.Load[unix.Timespec](s.leader(), mem.Addr(made.args[arg])); ok && limit.Sec < 1<<32 {
		room, err := s.takeRoom(mem.PageSize)
		if err != nil {
			return 0, err
		}
		defer s.space.returnRoom(room)
		mem.Store(s.leader(), room.open.Start, unix.NsecToTimespec(max(0, limit.Nano()-int64(elapsed))))
		made.args[arg] = uint64(room.open.Start)
	}
	return s.attempt(made)
}

// attemptUndisturbed blocks ignored signals during a call whose timeout is out of reach, such as
// a socket's. A stream of them would otherwise keep it from ever expiring.
func (s *set) attemptUndisturbed(made request) (calls.Result, error) {
	programs := s.mask
	for sig := unix.Signal(1); sig <= tracee.MaxSignal; sig++ {
		if s.actions.disposition(sig) == ignores {
			s.mask = s.mask.With(sig)
		}
	}
	result, err := calls.Result(0), s.applyMask()
	if err == nil {
		result, err = s.attempt(made)
	}
	if s.mask = programs; err == nil {
		err = s.applyMask()
	}
	return result, err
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
	s.attendToOrphans()
	s.m.blockedSets++
	defer func() { s.blocked, s.m.blockedSets = false, s.m.blockedSets-1 }()
	if err := s.leader().tid.Resume(tracee.RunCall, 0); err != nil {
		return 0, err
	}
	if s.mayWait() {
		s.passTurn()
	}
	result, err := s.leader().finish()
	if err == nil {
		err = s.takeTurn()
	}
	return result, err
}

// share gives every replica the leader's result, and what the call wrote.
func (s *set) share(result calls.Result) error {
	leader := s.leader()
	if difference := s.replicate(result); difference != nil {
		if difference.Replica > 0 {
			return s.differed(difference)
		}
		result = failure(unix.EFAULT) // The kernel wrote to a room, and so could not notice.
	}
	// A leader that made just its own call already holds the result.
	untouched := !leader.stale && !leader.inCall && !interrupted(result)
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
	case changesUser(nr):
		return s.checkReach()
	case s.row.Opens() && !s.isNamedFile(tracee.FD(result)):
		err = s.opened(tracee.FD(result))
	}
	view.show(s, uint64(result))
	if err == nil {
		err = s.mirrorFiles(result)
	}
	return err
}
