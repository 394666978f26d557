package monitortest

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// Instruction is one step of a fake program, which exits after its last. The zero value computes.
type Instruction struct {
	// Call, if not nil, returns the call that a thread makes.
	Call   func(*Thread) replica.Request
	SyncOp bool
}

// Calling returns the instruction for a call that is the same in every replica.
func Calling(nr calls.Number, args ...uint64) Instruction {
	return Instruction{Call: func(*Thread) replica.Request { return replica.Call(nr, args...) }}
}

// Transferring returns the instruction for a call whose second argument is the start of the data.
func Transferring(nr calls.Number, fd int, more ...uint64) Instruction {
	return Instruction{Call: func(t *Thread) replica.Request {
		return replica.Call(nr, append([]uint64{uint64(fd), uint64(t.At(0))}, more...)...)
	}}
}

// spare is where instructions keep what their calls point to.
const spare = DataSize - mem.PageSize

// Catching returns the instruction that gives a signal a handler, which returns at once.
func Catching(sig unix.Signal, flags tracee.ActionFlags) Instruction {
	return Instruction{Call: func(t *Thread) replica.Request {
		t.Write(t.At(spare), guest.AMD64.Action(tracee.Action{Handler: t.address(handler), Flags: flags}))
		return replica.Call(sys.RtSigaction, uint64(sig), uint64(t.At(spare)), 0, guest.SignalSetSize)
	}}
}

// Blocking returns the instruction that sets the signal mask.
func Blocking(mask tracee.SignalSet) Instruction {
	return Instruction{Call: func(t *Thread) replica.Request {
		mem.Store(t, t.At(spare), mask)
		return replica.Call(sys.RtSigprocmask, unix.SIG_SETMASK, uint64(t.At(spare)), 0, guest.SignalSetSize)
	}}
}

// Every instruction is as long as a real call's, so that the monitor can rewind one.
const (
	instructionSize = 2
	codeSize        = 64 << 10
	handler         = codeSize/instructionSize - 2
)

// What a signal frame must save is kept in registers.
const (
	siteRegister  = x86.R12 // where a trap of the agent's returns
	takenRegister = x86.R13 // the entry of Taken that a handler is running for
	owedRegister  = x86.R14 // the address after a call whose result the program has yet to see
)

// process is the state of a thread's program and agent.
type process struct {
	replayed int // records of the ring
	posted   bool
}

func (t *Thread) address(instruction int) mem.Addr {
	return t.Own(t.world.code).Add(uint64(instruction) * instructionSize)
}

func (t *Thread) position(regs *guest.Regs) int {
	pc := regs.PC()
	if pc == t.real.Entry(agent.TrapEnd) {
		pc = mem.Addr(*regs.General(siteRegister))
	}
	return int(pc-t.address(0)) / instructionSize
}

// steps counts the instructions that the program has completed, outside any handler.
func (t *Thread) steps() int {
	if len(t.frames) > 0 {
		return t.position(&t.frames[0])
	}
	return t.position(&t.regs)
}

// Steps is that count, while the thread is in the program or a handler. In the monitor's code it is negative.
func (t *Thread) Steps() int {
	if steps := t.steps(); steps <= len(t.world.Program) {
		return steps
	}
	return -1
}

// InHandler reports whether it is running one.
func (t *Thread) InHandler() bool { return len(t.frames) > 0 }

func (t *Thread) instruction() Instruction {
	switch at := t.position(&t.regs); {
	case t.regs.PC() == t.real.Entry(agent.Inject):
		return Instruction{Call: func(*Thread) replica.Request {
			return replica.Request{Nr: calls.Number(t.regs.Result()), Args: t.regs.Call().Args}
		}}
	case at == handler:
		return Calling(sys.RtSigreturn)
	case at < len(t.world.Program):
		return t.world.Program[at]
	}
	return Calling(sys.ExitGroup)
}

// waits reports whether the thread is asleep in the agent.
func (t *Thread) waits() bool {
	if t.posted {
		return t.mailbox().State != abi.MailAnswered && t.mailbox().State != abi.MailDeclined
	}
	return t.Index() > 0 && t.replayed == len(t.world.order) && t.instruction().SyncOp
}

func (t *Thread) execute() {
	if t.regs.PC() == t.real.Entry(agent.TrapEnd) {
		t.regs.SetPC(mem.Addr(*t.regs.General(siteRegister)))
	}
	if owed := t.regs.General(owedRegister); mem.Addr(*owed) == t.regs.PC() {
		t.Results, *owed = append(t.Results, calls.Result(t.regs.Result())), 0
	}
	if t.regs.PC() == t.address(handler) {
		t.Taken[*t.regs.General(takenRegister)].Outer, _ = mem.Load[tracee.SignalSet](t, t.frameMask())
	}
	switch in := t.instruction(); {
	case in.Call != nil:
		t.call(in.Call(t))
	case in.SyncOp && t.logOrReplay():
		mem.Store(t, t.real.Block().Add(uint64(unsafe.Offsetof(abi.Block{}.RAX))), t.regs.Result())
		*t.regs.General(siteRegister) = uint64(t.regs.PC())
		t.regs.Raw.Orig_rax = uint64(abi.TrapSignal)<<32 | uint64(sys.Getpid)
		t.regs.SetPC(t.real.Entry(agent.TrapEnd))
		t.stop(tracee.AtCall, 0)
	default:
		t.regs.SetPC(t.regs.PC() + instructionSize)
	}
}

// logOrReplay does the agent's part of a sync op, and reports whether the thread must trap for a signal instead.
func (t *Thread) logOrReplay() bool {
	w := t.world
	if t.Index() == 0 {
		attention, _ := mem.Load[bool](t, t.real.Block().Add(agent.AttentionOffset))
		w.order = append(w.order, attention)
	}
	t.replayed++
	return w.order[t.replayed-1]
}

func (t *Thread) mailbox() *abi.Mailbox {
	return (*abi.Mailbox)(unsafe.Pointer(t.world.Set.Ring().Mailbox(t.Index())))
}

func (t *Thread) mayPost(nr calls.Number) bool {
	switch {
	case !t.world.Set.HasMailboxes() || t.regs.PC() == t.real.Entry(agent.Inject):
		return false
	case t.Index() == 0:
		return t.mailbox().Open&abi.LeaderPosts != 0 && calls.Proxied(nr)
	}
	return t.mailbox().Open&abi.FollowerPosts != 0 && calls.Led(nr)
}

func (t *Thread) call(r replica.Request) {
	if !t.posted && t.mayPost(r.Nr) {
		box := t.mailbox()
		box.Number, box.Args, box.Carried, box.State, t.posted = uint32(r.Nr), r.Args, 0, abi.MailPosted, true
		return
	}
	inProgram := t.position(&t.regs) < len(t.world.Program) && t.regs.PC() != t.real.Entry(agent.Inject)
	if t.regs.SetPC(t.regs.PC() + instructionSize); inProgram {
		*t.regs.General(owedRegister) = uint64(t.regs.PC())
	}
	if t.posted {
		box := t.mailbox()
		answered := box.State == abi.MailAnswered
		if box.State, t.posted = abi.MailEmpty, false; answered {
			t.regs.SetResult(box.Result)
			return
		}
	}
	t.regs.Replace(r)
	t.stop(tracee.AtCall, 0)
}
