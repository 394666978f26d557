// Package monitor holds replicas in lock-step. It is the event loop, the tree of processes, and the
// order in which a thread set goes through the rooms in the folders below.
//
// One locked OS thread waits for ptrace events. Each thread set (a leader thread and its counterparts)
// is served by a task on that thread. State can change whenever a task waits, which means at every call
// that returns an error from the kernel's side.
package monitor

import (
	"runtime"
	"time"

	"tandem/internal/monitor/record"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
	"tandem/internal/monitor/watchdog"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

type monitor struct {
	Config
	rooms
	tree
	record  record.Record
	tasks   *task.Scheduler
	waiter  *tracee.Waiter
	relayed chan tracee.Siginfo
	failure *failure // what ends the run early

	// transfersAmongThreads means that some set with company may be reading and writing in process.
	transfersAmongThreads bool

	backlogs watchdog.Backlogs
	told     time.Time // when SoFar was last called
}

// Run runs a program to its end, and that of all its descendants. It takes over the calling
// process's signals, children and inherited descriptors, so it can be called only once.
func Run(config Config) *report.Report {
	runtime.LockOSThread()
	m := &monitor{Config: config, tree: newTree(config.Replicas), tasks: task.NewScheduler(),
		record: record.Record{Report: config.Blank(), NoWeakening: config.NoWeakening, Notice: config.Notice, Warn: config.Warn, Trace: config.Trace}}
	finished := make(chan struct{})
	defer close(finished)
	if err := m.start(finished); err != nil {
		m.abort(err)
	}
	m.loop()
	m.beSelf()
	if m.spaces.Files != nil {
		m.spaces.Files.HideProgress()
	}
	m.conclude()
	return &m.record.Report
}

func (m *monitor) loop() {
	m.tasks.RunReady()
	for m.failure == nil && len(m.processes) > 0 {
		switch event, err := m.nextEvent(); {
		case err != nil:
			m.abort(err)
		case event.Cause != tracee.Woken:
			m.dispatch(event)
		case m.failure == nil:
			m.relaySignals()
			m.watch()
		}
		m.tasks.RunReady()
	}
}

// nextEvent serves posted calls while it waits. One of those may end the run. An event must be
// dispatched even then: the kernel reports it only once, and a backtrace would wait for it.
func (m *monitor) nextEvent() (tracee.Event, error) {
	if event, ok := m.pacer.Poll(m.waiter); ok {
		return event, nil
	}
	if m.failure != nil {
		return tracee.Event{Cause: tracee.Woken}, nil
	}
	return m.waiter.Wait()
}

// dispatch hands an event to the set that its thread belongs to.
func (m *monitor) dispatch(event tracee.Event) {
	if event.Cause == tracee.Execed || event.Cause == tracee.AfterCall {
		if err := m.renumber(event); err != nil && err != tracee.ErrGone {
			m.abort(err)
		}
	}
	t, known := m.threads[event.TID]
	if event.Cause == tracee.Ended {
		delete(m.threads, event.TID)
		if p := m.processes[event.TID]; p != nil {
			m.signalCount.Add()
			p.reaped(event)
		}
	}
	switch {
	case !known:
		// A new thread can stop before its parent reports it.
		m.newborn[event.TID] = append(m.newborn[event.TID], event)
	case event.Cause == tracee.Ended:
		t.set.Task.Doom()
	default:
		t.Report(event) // Even a doomed set keeps it, for a backtrace.
	}
}

// watch runs at each alarm, and looks for whatever no event would reveal.
func (m *monitor) watch() {
	m.tasks.Rang()
	m.beSelf()
	now := time.Now()
	for s := range m.sets {
		s.watch(now)
	}
	m.backlogs.Check(now, m.Replicas, m.allThreads, func(t *replica.Thread, err error) {
		if s := m.setOf(t); s != nil {
			s.fail(err)
		}
	})
	for _, p := range m.processes {
		p.checkLingering(now)
	}
	if m.cloning == 0 {
		m.killStrays()
	}
	if m.Trace != nil {
		_ = m.Trace.Flush() // The writer keeps its error for the last flush.
	}
	m.channels.Tidy(now)
	m.spaces.Files.ShowProgress(now)
	m.tellProgress(now)
	m.followStop()
}

// beSelf runs before the monitor may write files of its own.
func (m *monitor) beSelf() {
	if err := m.rights.Resume(); err != nil {
		m.abort(err)
	}
}

// progressInterval is how often a run that is under way gives an account of itself.
const progressInterval = time.Second

func (m *monitor) tellProgress(now time.Time) {
	if m.SoFar == nil || now.Sub(m.told) < progressInterval {
		return
	}
	m.told = now
	soFar := m.record.Report
	for _, t := range m.threads {
		if t.IsLeader() {
			t.set.agent.AddOps(&soFar.Stats)
		}
	}
	m.SoFar(&soFar)
}
