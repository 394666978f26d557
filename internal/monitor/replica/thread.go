// Package replica holds the threads of the replicas. A Thread is one thread of one replica, whether
// it runs, has stopped for ptrace, or waits in its mailbox; a Set is the same thread in every replica;
// a Process holds sets.
//
// Two rules are kept here. Only a Stopped takes ptrace requests, and only stopping a thread yields one.
// And letting a thread go never makes the call that it has come for, unless a calls.Checked permits that
// very call. Any other call that it makes is a Request, which some room has spelt out.
package replica

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// Kernel is what can be done to a thread whether it has stopped or not. A tracee.TID is one.
type Kernel interface {
	mem.Memory
	Interrupt() error
	Signal(process tracee.TID, sig unix.Signal) error
	OpenCode() (tracee.Code, error)
}

// Reason is what a thread has come to the rendezvous for.
type Reason uint8

// The reasons.
const (
	Running   Reason = iota // it has not come yet
	ForCall                 // a system call
	ForInput                // an instruction that reads the processor's time or randomness
	ForFault                // a signal that its own instruction raised
	ForSignal               // a place to take an asynchronous signal, or to let others go first
	ForDone                 // the end of a routine that the monitor started
	WrongSite               // a sync op where the leader made another
	WrongCall               // a call that the leader made in process, with other arguments
	NoRecord                // a sync op that the leader did not make
)

// Parts reports whether a follower has found that it cannot follow.
func (r Reason) Parts() bool { return r == WrongSite || r == WrongCall || r == NoRecord }

// Arrival is how a thread has come to the rendezvous.
type Arrival struct {
	Reason  Reason
	Call    calls.Number   // for ForCall
	Dialect calls.Dialect  // likewise
	At      mem.Addr       // for ForInput and ForFault
	Input   x86.Inst       // for ForInput
	Fault   tracee.Siginfo // for ForFault
	// InProcess means that it parted in a call that the agent was replaying, which Call then shows.
	InProcess bool
	// Private means that its call concerns only its replica's own memory, and need not be compared.
	Private bool
}

// IsPrivate reports whether the thread has come for a private call.
func (a *Arrival) IsPrivate() bool { return a.Reason == ForCall && a.Private }

// Thread is one replica's member of a set.
type Thread struct {
	id     tracee.TID
	index  int
	kernel Kernel
	set    *Set

	inbox []tracee.Event
	event tracee.Event // the stop that it is in; zero once it has been resumed

	arrival Arrival
	// regs are the program's registers while the thread is stopped. For one that has posted a call, they
	// hold only that call, or its answer.
	regs  guest.Regs
	spare guest.Regs // what the kernel is given, or has, in their place
	marks marks

	block     mem.Addr // the agent's, if it has one for the thread
	inline    inline
	sinceStop int // calls that it has posted since it last stopped
}

// marks is a set of things to remember about a thread.
type marks uint16

const (
	posted     marks = 1 << iota // it waits in its mailbox
	dirty                        // the kernel's registers differ from regs
	displaced                    // regs may point at an instruction that patching has moved
	permitted                    // it may make the call that it has stopped at
	entered                      // the monitor has brought it to the entry of a call
	stepped                      // the trap of an earlier single step may still be pending
	unfiltered                   // seccomp does not trap its calls yet
	gateless                     // the agent's code is not mapped yet
	onErrand                     // it has left its mailbox to make a call for the monitor
)

func (t *Thread) is(m marks) bool { return t.marks&m != 0 }

// ID is the kernel's name for the thread.
func (t *Thread) ID() tracee.TID { return t.id }

// Index is the number of its replica. The leader's is 0.
func (t *Thread) Index() int { return t.index }

// IsLeader reports whether it belongs to replica 0.
func (t *Thread) IsLeader() bool { return t.index == 0 }

// Set returns the set that it belongs to.
func (t *Thread) Set() *Set { return t.set }

// ABI is that of the program that it runs.
func (t *Thread) ABI() *guest.ABI { return t.set.process.abi }

// Arrival says whether the thread has come to the rendezvous, and why.
func (t *Thread) Arrival() *Arrival { return &t.arrival }

// IsRunning reports whether it has yet to come.
func (t *Thread) IsRunning() bool { return t.arrival.Reason == Running }

// Call returns the call that the thread has come for.
func (t *Thread) Call() calls.Call { return calls.In(t, t.regs.Call()) }

func (t *Thread) noteCall() {
	made := t.regs.Call()
	t.arrival.Call, t.arrival.Dialect = made.Nr, made.Dialect
}

// CallSite returns the address after the program's own instruction for the call at which the thread has stopped.
// i386 makes most of them in one stub of the loader's, which only returns.
func (t *Thread) CallSite() mem.Addr {
	const ret = 0xc3
	if t.ABI() == guest.I386 {
		if next, _ := mem.Load[byte](t, t.regs.PC()); next == ret {
			caller, _ := t.ABI().LoadPointer(t, t.regs.SP())
			return caller
		}
	}
	return t.regs.PC()
}

// Answer sets the result of that call.
func (t *Thread) Answer(result calls.Result) {
	t.regs.Return(t.regs.Rewrap(t, int64(result)))
	t.marks |= dirty
}

// Own returns the thread's counterpart of one of the leader's addresses.
func (t *Thread) Own(leaders mem.Addr) mem.Addr {
	return t.set.process.space.Counterpart(leaders, t.index)
}

// OwnRange is Own for a range.
func (t *Thread) OwnRange(leaders mem.Range) mem.Range {
	return mem.Span(t.Own(leaders.Start), leaders.Size())
}

// Agent returns the agent's code, as the thread's replica has it.
func (t *Thread) Agent() agent.Placed { return t.AgentFor(t.ABI()) }

// AgentFor is Agent for any program that the replica may come to execute.
func (t *Thread) AgentFor(abi *guest.ABI) agent.Placed {
	return agent.Placed{Build: agent.For(abi), Start: t.set.process.run.Gates[abi.Mode][t.index]}
}

// Gate is the room for that code.
func (t *Thread) Gate() mem.Range { return mem.Span(t.Agent().Start, layout.GateSize) }

// Entry returns the address of a part of it.
func (t *Thread) Entry(e agent.Entry) mem.Addr { return e.In(t.Agent()) }

// Interrupt asks a running thread to stop.
func (t *Thread) Interrupt() error { return t.kernel.Interrupt() }

// Raise makes a signal pending for the thread.
func (t *Thread) Raise(sig unix.Signal) error {
	return t.kernel.Signal(t.set.process.pids[t.index], sig)
}

// Report queues one of the thread's stops for its set.
func (t *Thread) Report(event tracee.Event) {
	t.inbox = append(t.inbox, event)
	t.set.Task.Wake()
}

// Renumber follows a thread that has taken over its process's id by calling exec.
func (t *Thread) Renumber(pid tracee.TID) { t.id, t.kernel = pid, pid }

func (t *Thread) hasEvent() bool { return len(t.inbox) > 0 }

// Next waits for the next stop of a thread that has been resumed, or is new.
func (t *Thread) Next() (Stopped, error) {
	if err := t.set.Task.WaitUntil(t.hasEvent); err != nil {
		return Stopped{}, err
	}
	t.event = t.inbox[0]
	t.inbox = slices.Delete(t.inbox, 0, 1)
	return Stopped{t}, Stopped{t}.recallMaskAtStop()
}

// HasNews reports whether the thread has stopped or posted a call, and has yet to be looked at.
func (t *Thread) HasNews() bool { return t.hasEvent() || t.hasPost() }

// TakeNews deals with a stop or a post of a thread that was running the program, if it has one. The
// thread either arrives, or goes on.
func (t *Thread) TakeNews() error {
	if t.hasEvent() {
		if err := t.sortNext(); err != nil {
			return err
		}
	}
	t.takePost()
	return nil
}

func (t *Thread) sortNext() error {
	stopped, err := t.Next()
	if err != nil {
		return err
	}
	return t.set.handler.Sort(stopped)
}

// Proceed lets a thread that has arrived, or been paused, go on with the program.
func (t *Thread) Proceed() error {
	if t.is(posted) {
		t.reply()
		return nil
	}
	if t.IsUnanswered() {
		return errUnchecked(t)
	}
	return Stopped{t}.move(tracee.Run)
}

// IsUnanswered reports whether the thread stands at a call that it may not make.
func (t *Thread) IsUnanswered() bool { return t.inCall() && !t.regs.Returned() && !t.is(permitted) }

// inCall reports whether the thread is at the entry of a call, which can still be replaced.
func (t *Thread) inCall() bool { return t.event.Cause == tracee.AtCall }

// Ops is how many sync ops, and records of calls, the thread says that it has logged or replayed.
func (t *Thread) Ops() agent.Count {
	if t.set.ring == nil {
		return 0
	}
	return t.set.ring.Done(t.index)
}
