package monitor

import (
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// arrival is what a thread has come to the rendezvous for.
type arrival uint8

const (
	running   arrival = iota // it has not come yet
	forCall                  // a system call
	forInput                 // an instruction that reads the processor's time or randomness
	forFault                 // a signal that its own instruction raised
	forSignal                // a place to take an asynchronous signal, or to let others go first
	forDone                  // the end of a routine that the monitor started
	wrongSite                // a sync op where the leader made another
	wrongCall                // a call that the leader made in process, with other arguments
	noRecord                 // a sync op that the leader did not make
)

// parts reports whether a follower has found that it cannot follow.
func (a arrival) parts() bool { return a == wrongSite || a == wrongCall || a == noRecord }

// serve is the life of a thread set. It starts with the threads stopped.
func (s *set) serve() error {
	for {
		for _, step := range [...]func(*set) error{(*set).rotate, (*set).deliverSignals, (*set).equip, (*set).equipClock, (*set).placeThreads, (*set).release, (*set).gather, (*set).act} {
			if err := step(s); err != nil {
				return err
			}
		}
	}
}

// release lets all threads go on with the program's registers.
func (s *set) release() error {
	if !s.mayRun() {
		s.unload()
	}
	if err := s.waitUntil(s.mayRun); err != nil {
		return err
	}
	for _, t := range s.threads {
		if t.inCall && !t.regs.Returned() && (t.replica > 0 || !s.closeDue) {
			return fmt.Errorf("internal error: replica %d was about to make a call that had not been checked", t.replica)
		}
	}
	if s.ring != nil {
		s.ring.LeaderResumed()
	}
	s.allowed, s.withdrawn, s.closeDue = s.allowedKinds(), 0, false
	s.choosePace()
	s.offerTerms(false)
	return each(s.threads, (*thread).proceed)
}

func (t *thread) proceed() error { return t.move(tracee.Run) }

func (t *thread) move(how tracee.Motion) error {
	if t.posted {
		t.reply()
		return nil
	}
	if t.replica == 0 && t.set.hasMailboxes() {
		t.mailbox().SetMask(t.set.mask)
	}
	if t.offside {
		t.comeOnside()
	}
	if t.stale {
		if err := t.tid.SetRegs(&t.regs); err != nil {
			return err
		}
	}
	t.arrival, t.stale, t.inCall = running, false, false
	return t.tid.Resume(how, 0)
}

func (t *thread) isRunning() bool { return t.arrival == running }

// gather waits until every thread has arrived, and checks that they came for the same thing.
func (s *set) gather() error {
	s.meeting, s.loop.due = true, time.Time{}
	s.watchLoop()
	defer s.endMeeting()
	for slices.ContainsFunc(s.threads, (*thread).isRunning) {
		err := s.waitUntil(s.hasNews)
		if err == nil {
			err = each(s.threads, (*thread).takeEvent)
		}
		if err == nil {
			err = each(s.threads, (*thread).takePost)
		}
		if err == nil && s.nudged {
			s.nudged = false
			err = s.catchLoop()
		}
		if err != nil {
			return err
		}
	}
	s.meetings++
	s.sawClose()
	s.measurePace()
	return s.checkArrivals()
}

func (s *set) hasNews() bool {
	if !s.pace.heard && !s.leader().isRunning() {
		s.offerTerms(true)
	}
	return s.nudged || s.hasPost() || slices.ContainsFunc(s.threads, (*thread).hasEvent)
}

// takeEvent deals with a stop of a thread that was running the program, if it has one.
func (t *thread) takeEvent() error {
	if !t.hasEvent() {
		return nil
	}
	event, err := t.next()
	if err != nil {
		return err
	}
	return t.stopped(event)
}

func (t *thread) stopped(event tracee.Event) error {
	if event.Cause == tracee.AtCall {
		return t.stoppedAtCall()
	}
	if event.Cause == tracee.Signaled && tracee.Faults.Has(event.Signal) {
		info, err := t.tid.Siginfo()
		if err != nil {
			return err
		}
		if t.stepped && info.Signal() == unix.SIGTRAP && info.Code == traceTrap {
			t.stepped = false
			return t.tid.Resume(tracee.Run, 0)
		}
		if info.IsFault() {
			t.posted = false
			return t.faulted(info)
		}
	}
	return t.absorb(event, tracee.Run)
}

func (t *thread) stoppedAtCall() error {
	t.posted, t.sinceStop = false, 0
	if err := t.tid.Regs(&t.regs); err != nil {
		return err
	}
	native, err := t.tid.NativeCall()
	switch {
	case err != nil:
		return err
	case !native:
		// Only the full comparison may end the run, or one replica could hide a divergence.
		t.regs.Replace(foreignCall, t.regs.Args())
	case t.regs.PC() == t.entry(agent.TrapEnd):
		return t.trapped()
	case t.regs.PC() == t.entry(agent.GateEnd) && t.regs.Number() == unix.SYS_RESTART_SYSCALL:
		// A signal broke into a timed wait. It is resumed, unless the monitor needs the leader or the wait is the agent's own.
		if t.replica > 0 || t.set.attention || !t.set.hasMailboxes() {
			t.answer(failure(unix.EINTR))
		}
		return t.proceed()
	case mem.PageDown(t.regs.PC()) == vsyscallPage:
		if err := t.leaveVsyscall(); err != nil {
			return err
		}
	case t.metNarrowedGate():
		t.answer(failure(unix.EINTR))
		return t.proceed()
	case t.fellBack():
		t.set.disableVDSO()
		return t.proceed()
	case t.waitsInLoader():
		return t.proceed()
	}
	return t.arrive(forCall)
}

// foreignCall stands for any call through the 32-bit interface.
const foreignCall = 1<<30 - 1

// waitsInLoader recognises the futex by which the loader waits for threads that are binding a
// symbol. Which thread binds one first is a race, so each replica settles it for itself.
func (t *thread) waitsInLoader() bool {
	args := t.regs.Args()
	if t.regs.Number() != unix.SYS_FUTEX || args[1] != tracee.FutexWait|tracee.FutexPrivate && args[1] != tracee.FutexWake|tracee.FutexPrivate {
		return false
	}
	mod, _ := t.moduleAt(t.regs.PC())
	return mod != nil && mod.isLoader && !mod.extent(t).Contains(mem.Addr(args[0])) && (args[3] == 0 || args[1]&1 == tracee.FutexWake)
}

var trapArrivals = map[abi.Trap]arrival{abi.TrapSignal: forSignal, abi.TrapAfterCall: forSignal, abi.TrapDone: forDone,
	abi.TrapWrongSite: wrongSite, abi.TrapWrongCall: wrongCall, abi.TrapNoRecord: noRecord}

// trapped takes a call from the agent, and puts back the program's registers as they were
// before the site.
func (t *thread) trapped() error {
	trap := abi.Trap(t.regs.Number())
	why, known := trapArrivals[trap]
	if !known || !t.set.seated {
		return t.arrive(forCall)
	}
	block, ok := mem.Load[abi.Block](t.tid, t.block())
	if !ok {
		return t.unreachable()
	}
	t.regs.Return(int64(block.RAX))
	t.regs.Rcx, t.regs.R11, t.stale = block.RCX, block.R11, true
	if mod, site, ok := t.set.space.site(block.Site); ok {
		t.present(mod.address(t, site))
	}
	if trap == abi.TrapAfterCall {
		t.present(t.regs.PC().Add(uint64(len(tracee.SyscallInstruction))))
	}
	// The Block is the replica's to write. These arrivals end the run, so the call is only ever shown.
	if block.InCall != 0 && why.parts() {
		t.regs.Replace(block.RAX, block.Args)
		t.inLocalCall = true
	}
	return t.arrive(why)
}

// arrive records that a thread has come to the rendezvous.
func (t *thread) arrive(why arrival) error {
	s := t.set
	t.arrival = why
	if why.parts() {
		return s.parted(t)
	}
	if s.ring != nil && t.replica == 0 {
		s.ring.LeaderStopped()
	}
	return s.checkCounts()
}

// checkCounts finds a follower that has stopped before an op that the leader has made.
func (s *set) checkCounts() error {
	for _, t := range s.followers() {
		if s.ring != nil && !t.isRunning() && s.ring.Done(t.replica) != s.ring.Done(0) {
			return s.parted(t)
		}
	}
	return nil
}

func (s *set) checkArrivals() error {
	leader := s.leader()
	for _, t := range s.followers() {
		same := t.arrival == leader.arrival
		switch leader.arrival {
		case forCall:
			same = same && uint32(t.regs.Number()) == uint32(leader.regs.Number())
		case forFault:
			same = same && s.sameFault(t)
		case forInput:
			same = same && t.input.Input() == leader.input.Input() && s.space.Same(leader.regs.PC(), t.replica, t.regs.PC())
		}
		if !same {
			return s.parted(t)
		}
	}
	return nil
}

// act does what the threads have come for.
func (s *set) act() error {
	switch s.leader().arrival {
	case forCall:
		return s.call()
	case forInput:
		return s.supplyInput()
	case forFault:
		return s.raiseFault()
	case forSignal:
		return s.takeSignalHere()
	}
	return s.parted(s.leader())
}

// answer sets the result of the thread's call.
func (t *thread) answer(result calls.Result) {
	t.regs.Return(int64(result))
	t.stale = true
}

// answer gives every replica the same result.
func (s *set) answer(result calls.Result) error {
	s.result = result
	for _, t := range s.threads {
		t.answer(result)
	}
	return nil
}

// answerAddress gives each replica its counterpart of the leader's address.
func (s *set) answerAddress(a mem.Addr) error {
	s.result = calls.Result(a)
	for _, t := range s.threads {
		t.answer(calls.Result(t.own(a)))
	}
	return nil
}

func failure(errno unix.Errno) calls.Result { return -calls.Result(errno) }
