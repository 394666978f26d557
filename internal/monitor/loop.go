package monitor

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/patch"
	"tandem/internal/tracee"
)

const (
	// loopSteps is the longest loop, in instructions, that can be seen to spin.
	loopSteps = 256
	// loopPatience is how much processor time a loop whose state never recurs gets to reach a
	// call or a sync op, before a held signal is delivered wherever each replica stands.
	loopPatience = 2 * time.Second
)

// catchLoop finds a place for an overdue signal in threads that make no calls and no sync ops.
// If each replica is back in an earlier state after a few steps, it is spinning, and any turn of
// its loop is as good as another.
func (s *set) catchLoop() error {
	if len(s.held) == 0 || s.inRoutine || s.stoppedBy != 0 {
		return nil
	}
	s.postponed = false
	s.setAttention(true)
	if slices.ContainsFunc(s.threads, func(t *thread) bool { return !t.isRunning() }) {
		return nil
	}
	used := s.leader().tid.CPUTime()
	if s.heldAtCPU == 0 {
		s.heldAtCPU = used
	}
	patient := used-s.heldAtCPU < loopPatience

	var paused []*thread
	var goal mem.Addr
	caught, exact := true, true
	for _, t := range s.threads {
		stopped, err := t.pause()
		spinning := false
		if stopped && err == nil {
			stopped, spinning, err = t.stepUntilRecurs(goal)
		}
		if err != nil {
			return err
		}
		if stopped {
			paused = append(paused, t)
		}
		if caught, exact = stopped && t.presentable() && (spinning || !patient), exact && spinning; !caught {
			break
		}
		if exact {
			goal = s.leader().regs.PC()
		}
	}
	if !caught || s.ring != nil && slices.ContainsFunc(paused, func(t *thread) bool { return s.ring.Done(t.replica) != s.ring.Done(0) }) {
		return each(paused, (*thread).proceed)
	}
	if !exact {
		s.inexact = s.held[0].Signal()
	}
	for _, t := range s.threads {
		if mod, spot, ok := t.inTrampoline(); ok {
			t.present(mod.address(t, spot.Original))
		}
		t.arrival = forSignal
	}
	return nil
}

// pause stops a running thread. If something else stops it first, that is dealt with instead.
func (t *thread) pause() (bool, error) {
	if err := t.tid.Interrupt(); err != nil {
		return false, err
	}
	event, err := t.next()
	if err != nil {
		return false, err
	}
	if event.Cause != tracee.Interrupted {
		return false, t.stopped(event)
	}
	if err := t.tid.Regs(&t.regs); err != nil {
		return false, err
	}
	if t.inAgent() && t.set.duty != agent.Idle {
		// It is making sync ops after all, or sleeping until it can.
		return false, t.proceed()
	}
	return true, nil
}

func (t *thread) inAgent() bool {
	return mem.Span(t.set.m.gates[t.replica], layout.GateSize).Contains(t.regs.PC())
}

// presentable reports whether the thread is between two instructions of the program.
func (t *thread) presentable() bool {
	_, spot, inside := t.inTrampoline()
	return !t.inAgent() && (!inside || spot.Phase == patch.Boundary)
}

// stepUntilRecurs single-steps a paused thread until it is in a state that it was in before,
// at its counterpart of goal if that is not zero. It reports whether the thread is still paused.
func (t *thread) stepUntilRecurs(goal mem.Addr) (paused, recurred bool, err error) {
	var seen []tracee.Regs
	for i := 0; i < loopSteps || !t.presentable() && i < 2*loopSteps; i++ {
		if t.inAgent() && t.set.duty != agent.Idle {
			break
		}
		if t.presentable() && (goal == 0 || t.regs.PC() == t.own(goal)) {
			if slices.Contains(seen, t.regs) {
				return true, true, nil
			}
			seen = append(seen, t.regs)
		}
		if paused, err = t.step(); !paused || err != nil {
			return false, false, err
		}
	}
	return true, false, nil
}

// step runs one instruction. If anything else stops the thread, that is dealt with instead.
func (t *thread) step() (bool, error) {
	const traceTrap = 2 // si_code of a completed step
	if err := t.move(tracee.Step); err != nil {
		return false, err
	}
	event, err := t.next()
	if err != nil {
		return false, err
	}
	if event.Cause == tracee.Signaled && event.Signal == unix.SIGTRAP {
		if info, err := t.tid.Siginfo(); err == nil && info.Code == traceTrap {
			if err := t.tid.Regs(&t.regs); err != nil {
				return false, err
			}
			return true, t.undoTrap(unix.SIGTRAP)
		}
	}
	return false, t.stopped(event)
}
