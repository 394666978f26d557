package monitor

import (
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// signalState is how a set keeps an asynchronous signal until all replicas can take it at the
// same point. Only the leader's signals count. When the kernel picks one for a running leader,
// the monitor holds it and blocks the rest. At the next rendezvous it lifts the block and
// raises the signal again, so that the kernel's own rules for order, masks and restarts apply.
type signalState struct {
	mask        tracee.SignalSet // the program's; followers block nothing
	held        []tracee.Siginfo
	standIns    standIns
	attention   bool   // the leader will stop at its next sync op
	probe       bool   // the kernel may have a signal for the leader
	blocked     bool   // the leader is inside a call that may wait
	signalsSeen uint64 // the monitor's count when the set last looked for signals
	inRoutine   bool   // the threads are running the monitor's code, not the program's

	// A timer can tick faster than a monitored handler returns. So one that comes back to back
	// is postponed until the program has had a turn.
	justReturned bool
	streak       tracee.SignalSet
	postponed    bool
}

// standIns holds the true details of signals that the monitor has raised in their place.
type standIns map[unix.Signal][]tracee.Siginfo

const firstRealTime = 32

// maxStandIns bounds the details kept for signals that a program reads without a handler.
const maxStandIns = 1024

func (q *standIns) push(info tracee.Siginfo) {
	if *q == nil {
		*q = standIns{}
	}
	waiting := (*q)[info.Signal()]
	if info.Signal() < firstRealTime || len(waiting) == maxStandIns {
		waiting = nil // The kernel keeps one instance of a standard signal.
	}
	(*q)[info.Signal()] = append(waiting, info)
}

func (q standIns) pop(sig unix.Signal) (tracee.Siginfo, bool) {
	if len(q[sig]) == 0 {
		return tracee.Siginfo{}, false
	}
	info := q[sig][0]
	q[sig] = q[sig][1:]
	return info, true
}

var monitorPID = tracee.TID(os.Getpid())

// reveal returns the true details of a signal that the leader has taken from the kernel.
func (s *set) reveal(info tracee.Siginfo) tracee.Siginfo {
	ours, sig := info.Sender() == monitorPID, info.Signal()
	if ours && info.Code == tracee.FromKill {
		if real, ok := s.process.standIns.pop(sig); ok {
			return real
		}
	}
	if !ours {
		s.sighted(info)
	}
	real, ok := s.signalState.standIns.pop(sig)
	if !ok {
		return info
	}
	if !ours && sig >= firstRealTime {
		// The stand-in is still queued, behind this later signal: let it stand for that.
		s.signalState.standIns.push(info)
	}
	return real
}

// absorb deals with a stop that concerns no other replica, and lets the thread go on.
func (t *thread) absorb(event tracee.Event, how tracee.Motion) error {
	s := t.set
	switch event.Cause {
	case tracee.JobStopped:
		s.jobStopped(event.Signal)
		return t.tid.Resume(tracee.StayPut, 0)
	case tracee.Interrupted:
		if t.replica == 0 {
			s.stoppedBy = 0
		}
	case tracee.Signaled:
		info, wanted, err := t.screen(how)
		if !wanted || err != nil {
			return err
		}
		if err := s.hold(info); err != nil {
			return err
		}
	}
	if err := t.leaveGate(); err != nil {
		return err
	}
	return t.tid.Resume(how, 0)
}

// screen looks at the signal that a thread has stopped for. If it needs a rendezvous, the thread
// stays stopped. Any other takes its course at once.
func (t *thread) screen(how tracee.Motion) (info tracee.Siginfo, wanted bool, err error) {
	s := t.set
	if info, err = t.tid.Siginfo(); err != nil {
		return info, false, err
	}
	if info.IsFault() {
		return info, false, fmt.Errorf("replica %d got %s in tandem's own code", t.replica, signalName(info.Signal()))
	}
	if t.replica > 0 {
		return info, false, t.tid.Resume(how, 0)
	}
	info = s.reveal(info)
	switch what := s.actions.disposition(info.Signal()); {
	case what == runsHandler || s.actions.changing && info.Signal() != unix.SIGSTOP:
		return info, true, nil
	case what == ignores:
		if err := t.leaveGate(); err != nil {
			return info, false, err
		}
		return info, false, t.tid.Resume(how, 0)
	case what == kills && s.sharesMemory() && s.meeting:
		return info, true, nil // It must die at a point that all replicas reach.
	case what == kills:
		s.trace("killed by " + signalName(info.Signal()))
		return info, false, s.die(func() error { return t.tid.Resume(how, info.Signal()) })
	}
	return info, false, t.tid.Resume(how, info.Signal())
}

// hold keeps a signal that the stopped leader was about to take.
func (s *set) hold(info tracee.Siginfo) error {
	same := func(other tracee.Siginfo) bool { return other.Signo == info.Signo }
	if info.Signal() >= firstRealTime || !slices.ContainsFunc(s.held, same) {
		s.held = append(s.held, info)
	}
	s.loop.pause = 0
	s.watchLoop()
	if s.meeting && !s.inRoutine {
		s.setAttention(true)
	}
	return s.applyMask()
}

// applyMask sets the stopped leader's mask. Faults stay as the program has them, because the
// kernel kills a thread that raises a blocked one.
func (s *set) applyMask() error {
	if len(s.held) > 0 {
		return s.leader().tid.SetMask(s.mask | ^tracee.Faults)
	}
	return s.leader().tid.SetMask(s.mask)
}

func (s *set) refreshMask() (err error) {
	s.mask, err = s.leader().tid.Mask()
	return err
}

func (s *set) setAttention(on bool) {
	if s.seated && s.attention != on {
		s.attention = on
		// If the leader has no memory left, it has no sync ops left either.
		mem.Store(s.leader(), s.leader().block().Add(agent.AttentionOffset), on)
	}
}

// requeue hands the held signals back to the kernel, as pending for the stopped leader.
func (s *set) requeue() error {
	held := s.held
	if len(held) == 0 {
		return nil
	}
	s.held, s.postponed, s.probe = nil, false, true
	s.setAttention(false)
	for _, info := range held {
		s.signalState.standIns.push(info)
		if err := s.leader().tid.Signal(s.pids[0], info.Signal()); err != nil {
			return err
		}
	}
	return s.applyMask()
}

// waitingSignals returns what the kernel would deliver to the stopped leader now.
func (s *set) waitingSignals() tracee.SignalSet { return s.leader().tid.Queued() &^ s.mask }

func (s *set) signalWaiting() bool { return s.waitingSignals() != 0 }

// countSignal runs after each call. The sender of a signal goes on only once it has been counted.
func (s *set) countSignal() {
	switch s.calls[0].Nr {
	case unix.SYS_KILL, unix.SYS_TKILL, unix.SYS_TGKILL, unix.SYS_RT_SIGQUEUEINFO, unix.SYS_RT_TGSIGQUEUEINFO, unix.SYS_PIDFD_SEND_SIGNAL:
		s.m.signalsSent++
	}
}

// lookForSignals runs after a call, which must not return before the handler of a signal that it
// raised, or that some thread sent before what the call has seen. Any other signal can wait for the
// next sync op or call, so the commonest calls are spared the look.
func (s *set) lookForSignals() {
	raisesNone := !s.result.Failed() && (s.row.Class == calls.Input || s.row.Opens() || s.calls[0].Nr == unix.SYS_CLOSE)
	if !s.leader().posted && (!raisesNone || s.signalsSeen != s.m.signalsSent) {
		s.probe, s.signalsSeen = s.signalWaiting(), s.m.signalsSent
	}
}

func (s *set) heededSignalWaiting() bool {
	waiting := s.waitingSignals()
	for sig := unix.Signal(1); sig <= tracee.MaxSignal; sig++ {
		if waiting.Has(sig) && s.actions.disposition(sig) != ignores {
			return true
		}
	}
	return len(s.held) > 0
}

// signalComesFirst reports whether a held signal must be delivered before the current call,
// because the call could block it, change its handler or end the thread.
func (s *set) signalComesFirst() bool {
	switch s.calls[0].Nr {
	case unix.SYS_RT_SIGPROCMASK, unix.SYS_RT_SIGACTION, unix.SYS_RT_SIGTIMEDWAIT,
		unix.SYS_EXIT, unix.SYS_EXIT_GROUP, unix.SYS_EXECVE, unix.SYS_EXECVEAT:
		return len(s.held) > 0 && !s.postponed
	}
	return false
}
