package loops

import (
	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/patch"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// How many instructions are stepped in a quick look at a loop, and in a thorough one.
const quickSteps, thoroughSteps = 256, 2048

// shape is what stepping a thread has shown.
type shape struct {
	spins    bool     // its registers came back to an earlier state
	accesses int      // if it keeps to the same instructions and addresses, how many pairs of them
	at       mem.Addr // where it was left, in either case
}

// access is an instruction and the address that it names.
type access struct{ pc, operand mem.Addr }

// examination is the stepping of one thread.
type examination struct {
	*Breaker
	space  *space.Space
	thread replica.Stopped
	// paused is false once anything else has stopped the thread. That has then been dealt with instead.
	paused bool
}

// examine pauses a running thread and steps it. If it is in a loop, it is left at its counterpart of
// the place where the leader was.
func (e *examination) examine(running *replica.Thread, leaders shape, thorough bool) (shape, error) {
	steps := quickSteps
	if thorough {
		steps = thoroughSteps
	}
	states, accesses := map[tracee.Regs]bool{}, map[access]bool{}
	var lowest mem.Addr
	lastNew := 0
	err := e.stop(running)
	for i := 0; e.paused && err == nil && i < 2*steps && !e.isAtWork(); i++ {
		pc, state, settled := e.thread.PC(), e.thread.Regs().Raw, i >= steps && lastNew < steps/2
		if e.isPresentable() {
			if states[state] && (!leaders.spins || pc == running.Own(leaders.at)) {
				return shape{spins: true, at: pc}, nil
			}
			if settled && pc == lowest {
				return shape{accesses: len(accesses), at: pc}, nil
			}
			if i >= steps && !settled {
				break
			}
			if states[state] = true; lowest == 0 || pc < lowest {
				lowest = pc
			}
		}
		if now := nextAccess(e.thread, thorough); !accesses[now] {
			accesses[now], lastNew = true, i
		}
		err = e.step()
	}
	return shape{}, err
}

func (e *examination) inAgent() bool { return e.space.InAgent(e.thread.Thread(), e.thread.PC()) }

// isAtWork reports whether the thread is making sync ops or calls after all, or sleeping until it can.
func (e *examination) isAtWork() bool {
	return e.inAgent() && e.Agent.Mode() != agent.Idle && !e.thread.IsBetween(agent.IdleEnter, agent.IdleTimestamp)
}

// isPresentable reports whether the thread is between two instructions of the program.
func (e *examination) isPresentable() bool {
	_, phase, inside := e.space.InTrampoline(e.thread.PC(), e.thread.Index())
	return !e.inAgent() && (!inside || phase == patch.Boundary)
}

// nextAccess decodes the instruction that the thread is about to run.
func nextAccess(t replica.Stopped, wanted bool) access {
	var code [x86.MaxLen]byte
	var in x86.Inst
	next, regs := access{pc: t.PC()}, t.Regs()
	if !wanted || in.Decode(code[:t.Read(next.pc, code[:])]) != nil {
		return next
	}
	const lea = 0x8d
	if operand, ok := in.Mem(); ok && !in.IsNop() && !in.Is(x86.OneByte, lea) {
		if operand.Base != x86.NoReg {
			next.operand = mem.Addr(*regs.General(operand.Base))
		}
		if operand.Index != x86.NoReg {
			next.operand += mem.Addr(*regs.General(operand.Index) * uint64(operand.Scale))
		}
	}
	return next
}

func (e *examination) stop(running *replica.Thread) (err error) {
	if err := running.Interrupt(); err != nil {
		return err
	}
	if e.thread, err = running.Next(); err != nil {
		return err
	}
	if e.paused = e.thread.Cause() == tracee.Interrupted; !e.paused {
		return e.Sorter.Sort(e.thread)
	}
	if err := e.thread.LeaveGate(); err != nil {
		return err
	}
	return e.thread.Load()
}

// step runs one instruction.
func (e *examination) step() error {
	t := e.thread
	// A step into a call that seccomp traps would report itself when that call ends.
	code := make([]byte, t.ABI().SyscallSize())
	if t.Read(t.PC(), code); string(code) == t.ABI().Syscall {
		e.paused = false
		return t.Proceed()
	}
	if err := t.Step(); err != nil {
		return err
	}
	if t.Cause() == tracee.Signaled && t.Signal() == unix.SIGTRAP {
		switch info, err := t.Siginfo(); {
		case err != nil:
			return err
		case info.Code == tracee.FromStep:
			if err := t.Load(); err != nil {
				return err
			}
			return e.Signals.UndoTrap(t, unix.SIGTRAP)
		}
	}
	e.paused = false
	t.ExpectStepTrap()
	return e.Sorter.Sort(t)
}
