package monitor

import (
	"errors"
	"fmt"
	"runtime/debug"
	"slices"

	"tandem/internal/monitor/agents"
	"tandem/internal/monitor/align"
	"tandem/internal/monitor/channels"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/explain"
	"tandem/internal/monitor/filters"
	"tandem/internal/monitor/futex"
	"tandem/internal/monitor/inflight"
	"tandem/internal/monitor/journal"
	"tandem/internal/monitor/lockstep"
	"tandem/internal/monitor/loops"
	"tandem/internal/monitor/mapping"
	"tandem/internal/monitor/outbox"
	"tandem/internal/monitor/pace"
	"tandem/internal/monitor/private"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/rights"
	"tandem/internal/monitor/signals"
	"tandem/internal/monitor/stops"
	"tandem/internal/monitor/turns"
	"tandem/internal/monitor/watchdog"
	"tandem/internal/tracee"
)

// threadSet holds what each room keeps for one thread of the program.
type threadSet struct {
	*replica.Set
	m       *monitor
	process *process
	memory  *addressSpace // the process's, unless another thread has called exec
	exited  bool          // its threads will never run the program again

	rendezvous *lockstep.Rendezvous
	checker    *check.Checker
	executor   *execute.Executor
	rights     *rights.Thread
	journal    *journal.Journal
	outbox     *outbox.Thread
	flight     *inflight.Thread
	channels   *channels.Thread
	signals    *signals.Thread
	mapper     *mapping.Mapper
	private    *private.Thread
	agent      *agents.Thread
	futexes    *futex.Thread
	filters    *filters.Thread
	turn       *turns.Thread
	loops      loops.Breaker
	pace       *pace.Thread
	progress   watchdog.Progress
	history    explain.History
}

// newSet makes a set of new threads, and connects its rooms. parent is nil for the first.
func (p *process) newSet(tids []tracee.TID, parent *threadSet, mask tracee.SignalSet) *threadSet {
	m := p.m
	members := make([]replica.Member, len(tids))
	for r, tid := range tids {
		members[r] = replica.Member{ID: tid, Kernel: tid}
	}
	set := p.NewSet(members, mask)
	s := &threadSet{Set: set, m: m, process: p}
	for _, t := range set.Threads() {
		m.threads[t.ID()] = thread{t, s}
	}
	p.members[s] = struct{}{}
	m.record.Report.Stats.Threads++

	s.signals, s.turn = p.signals.NewThread(set, s.loops.WatchClosely, s.crashed), turns.NewThread(set, s.loops.Watch)
	s.agent, s.pace = m.agents.NewThread(set), m.pacer.NewThread(set, surroundings{s})
	s.checker, s.mapper = check.New(set, &m.buffers, &m.helpers), mapping.New(m.Policy, m.channel)
	s.rights, s.journal, s.outbox = m.rights.NewThread(), journal.New(set, s.checker), p.outbox.NewThread()
	s.executor = execute.New(set, s.checker, p.duplicates, s.rights, s.outbox, s.signals, surroundings{s})
	s.flight = m.flights.NewThread(set, p.duplicates)
	s.channels = m.channels.NewThread(set, &p.received, s.flight, s.executor)
	s.futexes = futex.NewThread(set, s.agent, s.runRoutine, &m.orphans)
	s.filters = filters.NewThread(set, surroundings{s}, s.signals, m.Policy)
	s.private = private.NewThread(set, s.filters)
	sorter := &stops.Sorter{Policy: m.Policy, Signals: s.signals, Agent: s.agent, Inputs: m.inputs, Private: s.private}
	if m.Watch != nil {
		sorter.Watched = m.Watch.Hit
	}
	set.Handle(sorter)
	s.loops = loops.Breaker{Set: set, Sorter: sorter, Signals: s.signals, Turn: s.turn, Agent: s.agent,
		Aligner: align.Aligner{Set: set, Sorter: sorter, Signals: s.signals}}
	s.rendezvous = lockstep.New(set.Task, set.Threads(), set, &s.loops, s.private, lead{s.journal, s})
	if parent != nil {
		s.join(p.memory)
		s.agent.Inherit(parent.agent)
		s.pace.Inherit(parent.pace)
		s.filters.Inherit(parent.filters)
	}
	return s
}

// errFinished ends the task of a set whose threads are on their way out.
var errFinished = errors.New("the thread has exited")

// start starts the set's task, which waits for the threads' first stops, prepares them and then serves them.
func (s *threadSet) start(prepare func(replica.Group) error) {
	s.Task.Start(func() {
		defer func() {
			if bug := recover(); bug != nil {
				s.m.abort(fmt.Errorf("internal error: %v\n%s", bug, debug.Stack()))
			}
		}()
		threads, err := s.Born()
		if err == nil {
			err = prepare(threads)
		}
		if err == nil {
			err = s.m.armWatch(threads)
		}
		for err == nil {
			err = s.round()
		}
		err = s.dieIfCondemned(err)
		// Whatever goes wrong with threads that are being killed is no finding.
		if err != errFinished && !errors.Is(err, tracee.ErrGone) && !s.Dying() {
			s.fail(err)
		}
		if s.m.failure == nil {
			s.retire()
		}
	})
	// A thread can stop, and be killed, before its parent reports it.
	var early []tracee.Event
	for _, t := range s.Threads() {
		early = slices.Concat(early, s.m.newborn[t.ID()])
		delete(s.m.newborn, t.ID())
	}
	for _, event := range early {
		s.m.dispatch(event)
	}
}

func (s *threadSet) fail(err error) { s.m.fail(s.process, s.scene(), err) }

func (s *threadSet) scene() *explain.Scene {
	return &explain.Scene{Process: s.Process(), Set: s.Set, Thread: s.Number(), History: s.history,
		BrokenFor: s.loops.BrokenFor(), CounterFaults: s.m.inputs.CounterFaults()}
}

func (s *threadSet) retire() {
	p := s.process
	s.Task.Doom()
	s.agent.CountOps(&s.m.record.Report.Stats)
	s.pace.Retire()
	s.flight.Retire()
	s.rights.Retire()
	s.outbox.Clear()
	s.executor.SawLeader()
	if p.IsEnding() || p.Size() == 1 {
		p.duplicates.DropAll()
	}
	s.Task.Linger(s.mayLeave)
	p.Remove(s.Set)
	delete(p.members, s)
	s.leave(s.exited)
}

// join makes the set a member of an address space.
func (s *threadSet) join(memory *addressSpace) {
	s.memory = memory
	memory.Join()
	s.agent.Join(memory.agent)
	s.turn.Join(memory.circle)
	s.checker.Enter(memory.areas)
}

// leave gives up the set's place in its address space. done means that its threads will not run there again.
func (s *threadSet) leave(done bool) {
	memory := s.memory
	if memory == nil {
		return
	}
	s.memory = nil
	s.agent.CountOps(&s.m.record.Report.Stats)
	s.turn.Leave()
	s.checker.Leave()
	s.agent.Leave(done)
	if memory.Leave() {
		memory.areas.Close()
		memory.agent.Close()
	}
}
