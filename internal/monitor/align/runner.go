package align

import (
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/breakpoint"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// runner runs one paused thread, while its counterparts stay paused.
type runner struct {
	replica.Stopped
	*Aligner
	place breakpoint.Place
	// paused is false once the thread has stopped for something of its own, which has then been dealt with.
	paused bool
}

// ending is how a run has ended.
type ending uint8

const (
	trapped ending = iota // at the breakpoint
	timedOut
	past    // its counts show that it is ahead
	strayed // it has left the loop, or at least the code in which it can be followed
)

// mapStub finds room for the stub of a breakpoint, and reports whether there is any.
func (r *runner) mapStub(window breakpoint.Window) (bool, error) {
	for _, r.place = range window.Places() {
		if _, inReach := r.place.Stub(nil); !inReach || r.space().Layout.IsNarrow() && r.place.Pages().End > layout.NarrowHidden {
			continue
		}
		switch result, err := r.Try(replica.MapFresh(r.place.Pages(), replica.ReadExec, 0)); {
		case err != nil:
			return false, err
		case !result.Failed():
			r.stubs[r.Index()] = append(r.stubs[r.Index()], r.place.Pages())
			slots := mem.Span(mem.Addr(r.place.Slots()), mem.PageSize)
			return true, r.Do(replica.Map(slots, replica.ReadWrite, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_FIXED, -1, 0))
		}
	}
	return false, nil
}

// run lets the thread have some processor time.
func (r *runner) run(allowed time.Duration) (ending, error) {
	return r.runUntil(r.ID().CPUTime()+allowed, nil)
}

// runTo lets it run until it comes to the breakpoint in a state that passes the tests, or until its
// processor time reaches a limit. The breakpoint is gone afterwards.
func (r *runner) runTo(tests []breakpoint.Test, limit time.Duration) (ending, error) {
	stub, _ := r.place.Stub(tests) // mapStub has tried the place.
	if err := r.Force(r.place.Entry(), stub.Code); err != nil {
		return strayed, err
	}
	if err := r.Force(r.place.Start, r.place.Jump()); err != nil {
		return strayed, err
	}
	// Any other thread is left alone, since it may be in the 64-bit part of a trampoline.
	if r.place.Contains(r.PC()) && r.PC() != r.place.Start {
		r.Edit().SetPC(stub.Copy(r.PC()))
	}
	return r.runUntil(limit, stub)
}

func (r *runner) runUntil(limit time.Duration, stub *breakpoint.Stub) (ending, error) {
	if err := r.Proceed(); err != nil {
		return strayed, err
	}
	fault, err := r.awaitStop(limit)
	if err == nil && stub != nil {
		err = r.Force(r.place.Start, r.place.Original())
	}
	if err != nil {
		return strayed, err
	}
	if r.Cause() == tracee.Interrupted {
		return r.interrupted(stub)
	}
	regs, err := r.Peek()
	if err != nil {
		return strayed, err
	}
	inJump := (fault == unix.SIGILL || fault == unix.SIGSEGV) && r.place.Contains(regs.PC())
	if stub == nil || fault == 0 || !inJump && !r.place.Pages().Contains(regs.PC()) {
		r.paused = false
		return strayed, r.Sorter.Sort(r.Stopped)
	}
	// A fault that is the program's own comes again from the original instruction.
	if err := r.leave(stub); err != nil {
		return strayed, err
	}
	if err := r.Signals.UndoTrap(r.Stopped, fault); err != nil || regs.PC() != stub.Trapped || fault != unix.SIGTRAP {
		return strayed, err
	}
	return trapped, nil
}

func (r *runner) interrupted(stub *breakpoint.Stub) (ending, error) {
	if err := r.LeaveGate(); err != nil {
		return strayed, err
	}
	if err := r.leave(stub); err != nil || r.isHeldUp() {
		return strayed, err
	}
	return timedOut, nil
}

// leave loads the thread's registers, and takes it out of the stub if it is there.
func (r *runner) leave(stub *breakpoint.Stub) error {
	if err := r.Load(); err != nil || stub == nil {
		return err
	}
	original, borrowed := stub.Original(r.PC())
	if original != r.PC() {
		r.Edit().SetPC(original)
	}
	for _, register := range []x86.Reg{x86.RAX, x86.RCX} {
		if value, ok := r.word(r.place.Slots().Of(register)); borrowed && ok {
			*r.Edit().General(register) = value
		}
	}
	return nil
}

// isHeldUp reports whether the thread waits in the agent, for the monitor or for another replica.
func (r *runner) isHeldUp() bool {
	ring := r.Aligner.Set.Ring()
	return r.Aligner.Set.HasPost() || ring != nil && ring.Sleeps(r.Index())
}

// awaitStop interrupts the thread when its time is up, unless it comes to a call or a fault first. It
// returns the signal of a fault. Other stops take their usual course.
func (r *runner) awaitStop(limit time.Duration) (fault unix.Signal, err error) {
	task := r.Aligner.Set.Task
	for {
		over := false
		err := task.Poll(func() bool {
			left := limit - r.ID().CPUTime()
			task.Scheduler().Hurry(max(left, time.Millisecond))
			over = (left <= 0 || r.isHeldUp()) && !r.Signals.IsJobStopped()
			return over || r.HasNews()
		})
		if err == nil && over {
			err = r.Interrupt()
		}
		if err == nil {
			_, err = r.Next()
		}
		if err != nil || r.Cause() == tracee.AtCall || r.Cause() == tracee.Interrupted && over {
			return 0, err
		}
		if r.Cause() == tracee.Signaled {
			if info, err := r.Siginfo(); err != nil || info.IsFault() {
				return r.Signal(), err
			}
		}
		if err := r.Sorter.Sort(r.Stopped); err != nil {
			return 0, err
		}
	}
}
