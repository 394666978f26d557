package agent

import (
	"math/rand/v2"

	"golang.org/x/sys/unix"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// verdict is what has come of a thread's call.
type verdict string

const (
	unfinished verdict = "unfinished"
	returned   verdict = "returned"
	signalled  verdict = "returned, to take a signal"
	differs    verdict = "differs"
	toMonitor  verdict = "goes to the monitor"
)

// The flags that the agent's instructions can change.
const arithmeticFlags = 0x8d5

// thread is a replica's thread in one call. It does the monitor's part, and holds the agent to its rules.
type thread struct {
	*machine
	replica        int
	before, regs   registers
	verdict        verdict
	result         calls.Result
	sleepsOn       mem.Addr      // a futex, with no timeout that a correct run relies on
	atGate, inVDSO func(*thread) // play the kernel, for the program's own call
}

// enter brings a thread to the call hook, as a trampoline does. Its stack pointer leads nowhere.
func (m *machine) enter(replica int, call calls.Call, random *rand.Rand) *thread {
	a := call.Args
	regs := registers{RAX: uint64(call.Nr), RDI: a[0], RSI: a[1], RDX: a[2], R10: a[3], R8: a[4], R9: a[5], RCX: uint64(callAddr),
		RBX: random.Uint64(), RBP: random.Uint64(), R12: random.Uint64(), R13: random.Uint64(), R14: random.Uint64(), R15: random.Uint64(),
		RSP: 5<<40 + mem.Addr(random.Uint32()), RIP: CallHook(replica, placed), Flags: random.Uint64() & arithmeticFlags}
	return &thread{machine: m, replica: replica, before: regs, regs: regs, verdict: unfinished}
}

func (t *thread) isAt(e Entry) bool { return t.regs.RIP == e.In(placed) }

func (t *thread) isBetween(from, to Entry) bool {
	return mem.Range{Start: from.In(placed), End: to.In(placed)}.Contains(t.regs.RIP)
}

// step runs the thread to its next stop, and returns the futex that it wakes there, if any.
func (t *thread) step() (wakes mem.Addr) {
	t.run(t.replica, &t.regs)
	t.checkRules()
	switch at := t.regs.RIP; {
	case at == callAddr:
		t.finish(toMonitor, t.regs.RAX)
	case at == afterCall:
		t.finish(returned, t.regs.RAX)
	case at == vdsoAddr:
		t.inVDSO(t)
		t.regs.RIP, t.regs.RSP = *view[mem.Addr](t.private[t.replica], t.regs.RSP), t.regs.RSP+8
	case t.isAt(TrapEnd):
		t.trapped()
	case t.isAt(GateEnd) && t.block(t.replica).Resume == Invoked.In(placed):
		t.atGate(t)
	case t.isAt(GateEnd):
		return t.ownCall()
	default:
		t.faulted()
	}
	return 0
}

// checkRules checks what holds at any stop.
func (t *thread) checkRules() {
	programs := guest.AMD64.Regs()
	programs.SetSP(t.regs.RSP)
	placed.LeaveStack(t.block(t.replica), &programs)
	if t.regs.calleeSaved() != t.before.calleeSaved() || programs.SP() != t.before.RSP ||
		unix.Signal(t.regs.Signal) == unix.SIGSYS && t.regs.RSP != t.before.RSP {
		t.t.Fatalf("replica %d came with %+x, which cannot be found from %+x", t.replica, t.before, t.regs)
	}
	for i, word := range view[[abi.BlockStride / 8]mem.Addr](t.private[t.replica], t.base(t.replica)) {
		if len(t.window.from(word)) > 0 {
			t.t.Fatalf("replica %d keeps the address of shared memory at gs:%#x", t.replica, 8*i)
		}
	}
}

func (t *thread) finish(v verdict, rax uint64) {
	t.verdict, t.result = v, calls.Result(rax)
	if t.regs.args() != t.before.args() || t.regs.RSP != t.before.RSP || t.regs.Flags&arithmeticFlags != t.before.Flags ||
		(v == toMonitor || v == differs) && rax != t.before.RAX {
		t.t.Fatalf("replica %d came with %+x, and %s with %+x", t.replica, t.before, v, t.regs)
	}
	if inCall := t.block(t.replica).InCall != 0; inCall != (v == differs) {
		t.t.Fatalf("replica %d %s, and InCall is %t", t.replica, v, inCall)
	}
}

func (t *thread) trapped() {
	v, ok := map[abi.Trap]verdict{abi.TrapWrongCall: differs, abi.TrapWrongSite: differs, abi.TrapAfterCall: signalled}[abi.Trap(t.regs.RAX>>32)]
	if !ok {
		t.t.Fatalf("replica %d made trap %#x", t.replica, t.regs.RAX)
	}
	t.finish(v, t.block(t.replica).RAX)
}

func (t *thread) faulted() {
	switch {
	case t.isBetween(LoadInline, InlineLoaded):
		t.regs.RIP = StopForCall.In(placed)
	case t.isBetween(LeaderCall, FollowerAbandon):
		t.regs.RIP = [...]Entry{LeaderAbandon, FollowerAbandon}[t.replica].In(placed)
	default:
		t.t.Fatalf("replica %d faulted where the monitor does not expect it: %+x", t.replica, t.regs)
	}
}

// ownCall answers a call that the agent makes for itself.
func (t *thread) ownCall() (wakes mem.Addr) {
	nr, word, command, timeout := t.regs.RAX, mem.Addr(t.regs.RDI), t.regs.RSI, mem.Addr(t.regs.R10)
	t.regs.RAX = 0
	switch {
	case nr == unix.SYS_SCHED_YIELD:
	case nr == unix.SYS_FUTEX && command == tracee.FutexWake:
		return word
	case nr == unix.SYS_FUTEX && command == tracee.FutexWait:
		naps := timeout != 0 && view[unix.Timespec](t.code, timeout).Sec == 0
		if !naps && *view[uint32](t.window, word) == uint32(t.regs.RDX) {
			t.sleepsOn = word
		}
	default:
		t.t.Fatalf("replica %d made call %d at the gate: %+x", t.replica, nr, t.regs)
	}
	return 0
}

func (t *thread) canRun() bool { return t.verdict == unfinished && t.sleepsOn == 0 }

// runBoth runs the threads in a random order, until neither can go on.
func runBoth(threads [2]*thread, random *rand.Rand) {
	leader, follower := threads[0], threads[1]
	for leader.canRun() || follower.canRun() {
		r := random.IntN(len(threads))
		if !threads[r].canRun() {
			continue
		}
		if other := threads[1-r]; threads[r].step() == other.sleepsOn {
			other.sleepsOn = 0
		}
		if r == 0 && leader.verdict == toMonitor {
			leader.ring.LeaderStopped()
			follower.sleepsOn = 0
		}
	}
}
