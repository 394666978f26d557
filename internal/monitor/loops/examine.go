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
	spins    bool     // its general registers came back to an earlier state
	drifts   bool     // yet it has changed memory or other registers
	accesses int      // if it keeps to the same instructions and addresses, how many pairs of them
	at       mem.Addr // where it was left, in either case
}

// access is an instruction and the address that it names.
type access struct{ pc, operand mem.Addr }

// visit is a moment of an examination. With i386's few registers, two may differ only in what was pushed.
type visit struct {
	step  int
	stack [128]byte
}

// examination is the stepping of one thread.
type examination struct {
	*Breaker
	space  *space.Space
	thread replica.Stopped
	// paused is false once anything else has stopped the thread. That has then been dealt with instead.
	paused bool
	trace  []mem.Addr // the instructions that it has been stepped through
}

// examine pauses a running thread and steps it. If it is in a loop, it is left at its counterpart of
// the place where the leader was.
func (e *examination) examine(running *replica.Thread, leaders shape, thorough bool) (shape, error) {
	steps := quickSteps
	if thorough {
		steps = thoroughSteps
	}
	states, accesses := map[tracee.Regs]visit{}, map[access]bool{}
	var lowest mem.Addr
	lastNew, lastChange := 0, -1
	err := e.stop(running)
	for i := 0; e.paused && err == nil && i < 2*steps && !e.isAtWork(); i++ {
		pc, state, settled := e.thread.PC(), e.thread.Regs().Raw, i >= steps && lastNew < steps/2
		if e.isPresentable() {
			here := visit{step: i}
			regs := e.thread.Regs()
			e.thread.Read(regs.SP(), here.stack[:])
			first, recurs := states[state]
			if recurs && (!leaders.spins || e.isAt(leaders.at)) {
				return shape{spins: true, drifts: lastChange >= first.step || here.stack != first.stack, at: pc}, nil
			}
			if settled && pc == lowest {
				return shape{accesses: len(accesses), at: pc}, nil
			}
			if i >= steps && !settled {
				break
			}
			if states[state] = here; lowest == 0 || pc < lowest {
				lowest = pc
			}
		}
		now, vector := nextAccess(e.thread)
		if !accesses[now] {
			accesses[now], lastNew = true, i
		}
		e.trace = append(e.trace, pc)
		before := e.load(now)
		if err = e.step(); vector || e.load(now) != before {
			lastChange = i
		}
	}
	return shape{}, err
}

// isAt reports whether the thread stands at its counterpart of an instruction of the leader's. In another
// build of the program, any will do.
func (e *examination) isAt(leaders mem.Addr) bool {
	if e.space.HasVariants() {
		there, _ := e.space.PlaceOf(leaders, 0)
		here, _ := e.space.PlaceOf(e.thread.PC(), e.thread.Index())
		if here.Module != there.Module {
			return true
		}
	}
	return e.thread.PC() == e.thread.Own(leaders)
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

// nextAccess decodes the instruction that the thread is about to run, and says whether that may compute
// in other registers than the general ones.
func nextAccess(t replica.Stopped) (next access, vector bool) {
	var code [x86.MaxLen]byte
	var in x86.Inst
	regs := t.Regs()
	next.pc = t.PC()
	if in.Decode(regs.Mode(), code[:t.Read(next.pc, code[:])]) != nil {
		return next, false
	}
	if in.HasMem() && !in.IsNop() && !in.IsLEA() && in.Segment != x86.SpareSegment {
		next.operand = regs.Address(&in)
	}
	return next, computesInVectors(&in)
}

// computesInVectors recognises floating-point and vector arithmetic, but not plain moves or zeroing.
func computesInVectors(in *x86.Inst) bool {
	const firstFloat, lastFloat, firstPacked, packedXor = 0x58, 0x5f, 0xd0, 0xef
	if in.Map != x86.Map0F {
		const x87 = 0xd8
		return in.Encoding != x86.Legacy || in.Map == x86.OneByte && in.Opcode&^7 == x87
	}
	return firstFloat <= in.Opcode && in.Opcode <= lastFloat || in.Opcode >= firstPacked && in.Opcode != packedXor
}

// load reads the start of what an access names, if that is anything.
func (e *examination) load(a access) (start [8]byte) {
	if a.operand != 0 {
		e.thread.Read(a.operand, start[:])
	}
	return start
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
	var code [x86.MaxLen]byte
	var in x86.Inst
	regs := t.Regs()
	special := in.Decode(regs.Mode(), code[:t.Read(t.PC(), code[:])]) == nil && movesFlags(&in)
	if special && emulateFlags(t, &in) {
		return nil
	}
	// A step into a call that seccomp traps would report itself when that call ends.
	if special || string(code[:t.ABI().SyscallSize()]) == t.ABI().Syscall {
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
