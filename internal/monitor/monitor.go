// Package monitor holds replicas in lock-step.
//
// One locked OS thread waits for ptrace events. Each thread set (a leader thread and its
// counterparts) is served by a coroutine on that thread, which reads as straight-line code and
// yields whenever it waits for the kernel. So a blocked set never holds up another, and no
// state needs a mutex. State can change at every yield, which means at every call that
// returns an error from the kernel's side.
package monitor

import (
	"bufio"
	crand "crypto/rand"
	"errors"
	"math/rand/v2"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/image"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/report"
	"tandem/internal/sites"
	"tandem/internal/tracee"
)

// Config describes a run.
type Config struct {
	Args, Env   []string // Args[0] is the program, looked up in PATH
	Replicas    int
	Variants    []string // other builds of the program, for the first followers
	Agent       agent.Kind
	Diversity   layout.Level
	Policy      calls.Policy
	NoWeakening bool
	Observer    Observer // may be nil
	Tuning
	Containment
	Progress
	Trace  *bufio.Writer // gets a line for each rendezvous, and is flushed now and then; may be nil
	Notice func(string)  // announces each weakening
}

type monitor struct {
	Config
	report report.Report
	// failure is what ends the run early, and culprit the set that met it, if any.
	failure error
	culprit *set

	waiter      *tracee.Waiter
	threads     map[tracee.TID]*thread
	processes   map[tracee.TID]*process // by the pid of each replica that is still to be reaped
	newborn     map[tracee.TID][]tracee.Event
	cloning     int // sets that are waiting to hear of a new thread
	blockedSets int // whose leaders are inside a call
	ready       []*set
	heard       []*set // those whose mailboxes are polled
	root        *process
	cores       cores
	rush        rush
	crowding    crowding
	askedAll    time.Time // when listening last found no event of any thread
	signalsSent uint64    // by the program to itself, or for its children

	random        *rand.Rand
	gates         []mem.Addr
	channel       tracee.Channel
	channelLock   lock
	checker       calls.Checker
	workbench     workbench
	binaries      map[sites.FileID]*binaryFile
	builds        builds
	siteCache     *sites.Cache
	holders       agent.Holder
	sharing       sharing
	counterFaults bool // RDTSC can be made to
	vdsoClock     image.Vaddr
	cpuid         map[cpuidQuery]cpuidAnswer

	proxyLimits
	backlogs backlogs

	relayed chan tracee.Siginfo
	news    chan struct{} // some planning has finished
	timer   *time.Timer
	due     time.Time // when the timer fires, if it has been brought forward
}

// Run runs a program to its end, and that of all its descendants. It takes over the calling
// process's signals, children and inherited descriptors, so it can be called only once.
func Run(config Config) *report.Report {
	runtime.LockOSThread()
	var seed [32]byte
	crand.Read(seed[:])
	m := &monitor{
		Config:      config,
		report:      config.Blank(),
		threads:     map[tracee.TID]*thread{},
		processes:   map[tracee.TID]*process{},
		newborn:     map[tracee.TID][]tracee.Event{},
		cores:       splitCores(config.Replicas),
		proxyLimits: newProxyLimits(),
		random:      rand.New(rand.NewChaCha8(seed)),
		binaries:    map[sites.FileID]*binaryFile{},
		siteCache:   sites.OpenCache(sites.DefaultCacheDir()),
		cpuid:       map[cpuidQuery]cpuidAnswer{},
	}
	finished := make(chan struct{})
	defer close(finished)
	if m.failure = m.start(finished); m.failure == nil {
		m.loop()
	}
	m.conclude()
	return &m.report
}

// Blank returns the report of a run that has yet to start.
func (c Config) Blank() report.Report {
	chosen := c.defaults()
	return report.Report{Replicas: c.Replicas, Agent: string(chosen.agent), Policy: string(c.Policy), Diversity: string(chosen.diversity)}
}

func (m *monitor) loop() {
	m.runReady()
	for m.failure == nil && len(m.processes) > 0 {
		event, err := m.nextEvent()
		switch {
		case err != nil:
			m.fail(nil, err)
		case event.Cause == tracee.Woken:
			m.relaySignals()
			m.watch()
		default:
			m.dispatch(event)
		}
		m.runReady()
	}
}

// nextEvent serves posted calls while it waits. One of those may end the run.
func (m *monitor) nextEvent() (tracee.Event, error) {
	if event, ok := m.listen(); ok || m.failure != nil {
		return event, m.failure
	}
	return m.waiter.Wait()
}

// dispatch hands an event to the set that its thread belongs to.
func (m *monitor) dispatch(event tracee.Event) {
	if event.Cause == tracee.Execed {
		m.renumber(event.TID)
	}
	t := m.threads[event.TID]
	if event.Cause == tracee.Ended {
		delete(m.threads, event.TID)
		if p := m.processes[event.TID]; p != nil {
			m.signalsSent++
			p.reaped(event)
		}
	}
	switch {
	case t == nil:
		// A new thread can stop before its parent reports it.
		m.newborn[event.TID] = append(m.newborn[event.TID], event)
	case event.Cause == tracee.Ended:
		t.set.doom()
	case !t.set.doomed:
		t.inbox = append(t.inbox, event)
		t.set.wake()
	}
}

// runReady runs sets until all are waiting. Once the run has failed, none runs again, so
// nothing more is released.
func (m *monitor) runReady() {
	for i := 0; i < len(m.ready) && m.failure == nil; i++ {
		s := m.ready[i]
		s.queued = false
		s.resume()
	}
	clear(m.ready)
	m.ready = m.ready[:0]
}

func (m *monitor) fail(culprit *set, err error) {
	if !m.contain(culprit, err) && m.failure == nil {
		m.failure, m.culprit = err, culprit
	}
}

// killAll ends every replica, leaders first, and waits until all are gone.
func (m *monitor) killAll() {
	for replica := range m.Replicas {
		for pid, p := range m.processes {
			if p.pids[replica] == pid {
				pid.SignalProcess(unix.SIGKILL)
			}
		}
	}
	m.killStrays()
	for m.waiter != nil {
		event, err := m.waiter.Wait()
		if err != nil {
			return
		}
		if event.Cause != tracee.Ended && event.Cause != tracee.Woken {
			event.TID.SignalProcess(unix.SIGKILL)
		}
		if event.Cause == tracee.Woken && len(m.processes) == 0 {
			// Only children that tandem inherited from its caller can be left.
			return
		}
		delete(m.processes, event.TID)
	}
}

// killStrays kills the children of clones that no set saw through, because the parent died.
func (m *monitor) killStrays() {
	for tid, events := range m.newborn {
		if events[len(events)-1].Cause != tracee.Ended {
			tid.SignalProcess(unix.SIGKILL)
		}
	}
	clear(m.newborn)
}

// conclude stops whatever is left, and fills in the report.
func (m *monitor) conclude() {
	r := &m.report
	var launch *launchError
	var refusal unsupported
	switch {
	case m.failure == nil && m.root.status.Signaled():
		r.Outcome, r.Signal = report.Signaled, m.root.status.Signal()
		r.ExitCode = report.StatusSignaled + report.Status(r.Signal)
	case m.failure == nil:
		r.Outcome, r.ExitCode = report.Exited, report.Status(m.root.status.ExitStatus())
	case errors.As(m.failure, &r.Divergence):
		r.Outcome, r.ExitCode = report.Diverged, report.StatusDiverged
		m.culprit.describe(r.Divergence)
		m.record(r.Divergence)
	case errors.As(m.failure, &refusal):
		r.Outcome, r.ExitCode, r.Message = report.Unsupported, report.StatusFailed, message(m.failure)
	case errors.As(m.failure, &launch):
		r.Outcome, r.ExitCode, r.Message = report.Failed, launch.status, m.failure.Error()
	default:
		r.Fail(errors.New(message(m.failure)))
	}
	for s := range m.sets {
		s.countOps()
	}
	m.killAll()
}

// sets iterates over the live thread sets.
func (m *monitor) sets(yield func(*set) bool) {
	for _, t := range m.threads {
		if t.replica == 0 && !t.set.doomed && !yield(t.set) {
			return
		}
	}
}
