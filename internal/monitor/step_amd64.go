package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/patch"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// How many instructions are stepped in a quick look at a loop, and in a thorough one.
const quickSteps, thoroughSteps = 256, 2048

// traceTrap is the si_code of a completed step.
const traceTrap tracee.Origin = 2

// access is an instruction and the address that it names.
type access struct{ pc, operand mem.Addr }

// examine pauses a running thread and steps it. If it is in a loop, it is left at its
// counterpart of the place where the leader was. It reports whether the thread is still paused:
// if anything else stops it, that is dealt with instead.
func (t *thread) examine(leaders loopShape, thorough bool) (shape loopShape, paused bool, err error) {
	steps := quickSteps
	if thorough {
		steps = thoroughSteps
	}
	states, accesses := map[tracee.Regs]bool{}, map[access]bool{}
	var lowest mem.Addr
	lastNew := 0
	paused, err = t.pause()
	for i := 0; paused && err == nil && i < 2*steps; i++ {
		// A thread in the agent is making sync ops or calls after all, or sleeping until it can.
		if t.inAgent() && t.set.mode != agent.Idle && !t.isBetween(agent.IdleEnter, agent.IdleTimestamp) {
			break
		}
		pc, settled := t.regs.PC(), i >= steps && lastNew < steps/2
		if t.presentable() {
			if states[t.regs] && (!leaders.spins || pc == t.own(leaders.at)) {
				return loopShape{spins: true, at: pc}, true, nil
			}
			if settled && pc == lowest {
				return loopShape{accesses: len(accesses), at: pc}, true, nil
			}
			if i >= steps && !settled {
				break
			}
			if states[t.regs] = true; lowest == 0 || pc < lowest {
				lowest = pc
			}
		}
		if now := t.nextAccess(thorough); !accesses[now] {
			accesses[now], lastNew = true, i
		}
		paused, err = t.step()
	}
	return loopShape{}, paused, err
}

// nextAccess decodes the instruction that the thread is about to run.
func (t *thread) nextAccess(wanted bool) access {
	var code [x86.MaxLen]byte
	var in x86.Inst
	next := access{pc: t.regs.PC()}
	if !wanted || in.Decode(code[:t.Read(next.pc, code[:])]) != nil {
		return next
	}
	const lea = 0x8d
	if operand, ok := in.Mem(); ok && !in.IsNop() && !in.Is(x86.OneByte, lea) {
		if operand.Base != x86.NoReg {
			next.operand = mem.Addr(*t.regs.General(uint8(operand.Base)))
		}
		if operand.Index != x86.NoReg {
			next.operand += mem.Addr(*t.regs.General(uint8(operand.Index)) * uint64(operand.Scale))
		}
	}
	return next
}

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
	if err := t.leaveGate(); err != nil {
		return false, err
	}
	return true, t.tid.Regs(&t.regs)
}

// step runs one instruction.
func (t *thread) step() (bool, error) {
	// A step into a call that seccomp traps would report itself when that call ends.
	var code [len(tracee.SyscallInstruction)]byte
	if t.Read(t.regs.PC(), code[:]); string(code[:]) == tracee.SyscallInstruction {
		return false, t.proceed()
	}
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
	// The step may have completed, with its trap still to come.
	t.stepped = true
	return false, t.stopped(event)
}

func (t *thread) inAgent() bool {
	return mem.Span(t.set.m.gates[t.replica], layout.GateSize).Contains(t.regs.PC()) ||
		t.replica == 0 && t.set.space.vdso.code.Contains(t.regs.PC())
}

// isBetween reports whether the thread is in a stretch of the agent's code.
func (t *thread) isBetween(from, to agent.Entry) bool {
	return mem.Range{Start: t.entry(from), End: t.entry(to)}.Contains(t.regs.PC())
}

// presentable reports whether the thread is between two instructions of the program.
func (t *thread) presentable() bool {
	_, spot, inside := t.inTrampoline()
	return !t.inAgent() && (!inside || spot.Phase == patch.Boundary)
}
