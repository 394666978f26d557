package monitor

import (
	"errors"
	"fmt"
	"iter"
	"runtime/debug"
	"slices"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// set is a thread set: one thread of the program, in all replicas.
type set struct {
	*process
	threads []*thread  // by replica
	number  int        // within its process, from 1
	id      tracee.TID // the leader's tid when the set was made

	resume  func()
	yield   func()
	queued  bool // in the monitor's ready list
	doomed  bool // some thread is dead, or the process has gone on without this one
	nudged  bool // the watchdog wants the set to look at a signal that is overdue
	polling bool // it waits for something that raises no event, so the watchdog must wake it
	meeting bool // the threads are running the program, or waiting for each other

	landing            bool        // some that had posted their call are on their way to a stop
	allowed, withdrawn calls.Kinds // what they may do in process, and what the leader no longer may
	pace               pace

	meetings    uint64       // rendezvous so far
	calls       []calls.Call // the current call, by replica
	row         *calls.Row
	result      calls.Result
	staged      stagedCall
	headStart   calls.Result // what the leader had sent of a write before it brought it to the monitor
	proxy       proxyCall
	closeDue    bool // the leader is stopped at a close that it will make when it is released
	unseenClose tracee.FD
	proxied     bool // the monitor will try to make the current call itself
	loop        loopWatch
	history     history
	progress    progress

	home        *space // the process's space, but for the moment of an exec
	exited      bool   // its threads will never run the program again
	slot        agent.Slot
	seated      bool
	holder      agent.Holder
	ring        *agent.Ring
	mode        agent.Mode
	clock       mem.Addr // the vDSO function that its leader has been given
	counterFree bool     // RDTSC does not fault in its leader
	counted     bool     // its ring is in the statistics

	signalState
	placement
	sandboxing
	mapping    *sharedObject // the object that the current call is mapping
	loan       loan
	clearTID   mem.Addr // the word that is cleared when the thread exits
	robustList mem.Addr
}

// thread is one replica's member of a set.
type thread struct {
	tid     tracee.TID
	replica int
	set     *set
	inbox   []tracee.Event

	cargo     cargo
	sinceStop int  // calls that it has posted since it last stopped
	posted    bool // it waits in the agent, and regs hold only its call or its answer

	// While the thread is stopped:
	regs        tracee.Regs // the program's registers
	stale       bool        // the kernel's copy differs from regs
	inCall      bool        // it is at the entry of a call, which can still be replaced
	arrival     arrival
	offside     bool // regs may point at an instruction that patching has displaced
	inLocalCall bool // it trapped while replaying a call in process
	stepped     bool // the trap of an earlier single step may still be pending
	fault       tracee.Siginfo
	input       x86.Inst // the instruction that it came to have emulated

	// unfiltered means that seccomp does not trap its calls yet, and gateless that the agent's
	// code is not mapped yet.
	unfiltered, gateless bool
}

func (p *process) newSet(tids []tracee.TID) *set {
	p.born++
	p.m.report.Stats.Threads++
	s := &set{process: p, number: p.born, id: tids[0], unseenClose: -1, calls: make([]calls.Call, len(tids))}
	p.sets[s] = struct{}{}
	if p.space != nil {
		s.joinSpace()
	}
	for r, tid := range tids {
		t := &thread{tid: tid, replica: r, set: s, inbox: p.m.newborn[tid]}
		delete(p.m.newborn, tid)
		s.threads, p.m.threads[tid] = append(s.threads, t), t
	}
	return s
}

// errFinished ends the coroutine of a set whose threads are on their way out.
var errFinished = errors.New("the thread has exited")

// spawn starts the set's coroutine, which prepares the threads and then serves them.
func (s *set) spawn(prepare func() error) {
	next, _ := iter.Pull(func(yield func(struct{}) bool) {
		s.yield = func() { yield(struct{}{}) }
		defer func() {
			if bug := recover(); bug != nil {
				s.m.fail(s, fmt.Errorf("internal error: %v\n%s", bug, debug.Stack()))
			}
		}()
		err := prepare()
		if err == nil {
			err = s.serve()
		}
		// Whatever goes wrong with threads that are being killed is no finding.
		if err != errFinished && !errors.Is(err, tracee.ErrGone) && !s.dying() {
			s.m.fail(s, err)
		}
		if s.m.failure == nil {
			s.retire()
		}
	})
	s.resume = func() { next() }
	s.wake()
	for _, t := range s.threads {
		// A thread can be killed before its parent reports it.
		for _, event := range t.inbox {
			if event.Cause == tracee.Ended {
				s.m.dispatch(event)
			}
		}
	}
}

func (s *set) dying() bool {
	return s.doomed || s.ending || slices.ContainsFunc(s.threads, func(t *thread) bool { return t.tid.Dying() })
}

func (s *set) retire() {
	s.doomed = true
	s.countOps()
	s.setHeard(false)
	s.leaveMonitorsCore()
	s.sawClose()
	if s.ending || len(s.sets) == 1 {
		s.dropDuplicates()
	}
	// Followers that are still replaying ops on shared memory need their rings.
	for s.mustLinger() {
		s.yield()
	}
	delete(s.sets, s)
	s.leaveSpace()
}

func (s *set) leader() *thread      { return s.threads[0] }
func (s *set) followers() []*thread { return s.threads[1:] }

// wake queues the set's coroutine. Every wait is a loop, so a needless wake does no harm.
func (s *set) wake() {
	if !s.queued {
		s.queued = true
		s.m.ready = append(s.m.ready, s)
	}
}

func (s *set) doom() {
	s.doomed = true
	s.wake()
}

// waitUntil lets other sets run until done is true.
func (s *set) waitUntil(done func() bool) error {
	for !s.doomed {
		if done() {
			return nil
		}
		s.yield()
	}
	return tracee.ErrGone
}

func (t *thread) hasEvent() bool { return len(t.inbox) > 0 }

// next waits for the thread's next stop.
func (t *thread) next() (tracee.Event, error) {
	if err := t.set.waitUntil(t.hasEvent); err != nil {
		return tracee.Event{}, err
	}
	event := t.inbox[0]
	t.inbox = slices.Delete(t.inbox, 0, 1)
	t.inCall = event.Cause == tracee.AtCall
	return event, t.recallMaskAt(event)
}

// each runs do on every thread in turn, up to the first error.
func each(threads []*thread, do func(*thread) error) error {
	for _, t := range threads {
		if err := do(t); err != nil {
			return err
		}
	}
	return nil
}

// own returns the thread's counterpart of one of the leader's addresses.
func (t *thread) own(a mem.Addr) mem.Addr { return t.set.space.counterpart(a, t.replica) }

// entry returns the address of a part of the agent.
func (t *thread) entry(e agent.Entry) mem.Addr { return e.In(t.set.m.gates[t.replica]) }

// lock keeps other sets out of something while its holder yields.
type lock struct {
	held    bool
	waiting []*set
}

func (l *lock) acquire(s *set) error {
	err := s.waitUntil(func() bool {
		if l.held && !slices.Contains(l.waiting, s) {
			l.waiting = append(l.waiting, s)
		}
		return !l.held
	})
	l.held = l.held || err == nil
	return err
}

func (l *lock) release() {
	l.held = false
	for _, s := range l.waiting {
		s.wake()
	}
	l.waiting = l.waiting[:0]
}

// holding runs do with a lock held.
func (s *set) holding(l *lock, do func() error) error {
	if err := l.acquire(s); err != nil {
		return err
	}
	defer l.release()
	return do()
}
