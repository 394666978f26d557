package monitor

import (
	"math/rand/v2"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/layout"
	"tandem/internal/monitor/agents"
	"tandem/internal/monitor/binaries"
	"tandem/internal/monitor/channels"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/futex"
	"tandem/internal/monitor/inflight"
	"tandem/internal/monitor/inputs"
	"tandem/internal/monitor/launch"
	"tandem/internal/monitor/load"
	"tandem/internal/monitor/outbox"
	"tandem/internal/monitor/pace"
	"tandem/internal/monitor/passfd"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/rights"
	"tandem/internal/monitor/sharing"
	"tandem/internal/monitor/signals"
	"tandem/internal/monitor/space"
	"tandem/internal/monitor/turns"
	"tandem/internal/tracee"
)

// rooms holds what each room keeps for a whole run.
type rooms struct {
	run         replica.Run
	buffers     check.Buffers
	helpers     check.Helpers
	limits      *execute.Limits
	rights      rights.Run
	outbox      outbox.Run
	flights     inflight.Calls
	channels    *channels.Run
	signalCount signals.Count
	channel     *passfd.Channel
	spaces      space.Run
	loader      load.Loader
	agents      agents.Run
	inputs      *inputs.Source
	pacer       *pace.Pacer
	commonTurn  turns.Turn
	orphans     futex.Orphans
}

func (m *monitor) openRooms() (err error) {
	seed, err := tracee.Seed()
	if err != nil {
		return err
	}
	random := rand.New(rand.NewChaCha8(seed))
	layouts := func() *rand.Rand { return random }
	if m.Watch != nil {
		layouts = m.Watch.Random
	}
	m.channel, err = passfd.NewChannel()
	m.run = replica.Run{Tasks: m.tasks, Record: &m.record, UnderFilter: tracee.IsFiltered()}
	for mode, abi := range guest.ABIs {
		m.run.Gates[mode] = layout.Gates(m.Diversity, m.Replicas, abi == guest.I386, layouts())
	}
	m.limits, m.inputs, m.pacer = execute.NewLimits(m.Policy, m.run.UnderFilter), inputs.NewSource(random), pace.New(m.tasks, m.Replicas)
	m.helpers.AreWanted = func() bool { return !m.hasOneSet() }
	m.channels = channels.New(m.Policy, &m.flights, m.withdrawTransfers)
	m.spaces = space.Run{Record: &m.record, Files: binaries.NewCache(m.Options, m.Observer, m.tasks, m.hasOneSet),
		Sharing: sharing.New(m.Replicas, m.withdrawTransfers), PrivateMemory: m.Policy != calls.Strict}
	m.loader = load.Loader{Spaces: &m.spaces, Agent: m.Agent, Diversity: m.Diversity, Gates: m.run.Gates, Random: layouts, Repeatable: m.Watch != nil}
	m.agents = agents.Run{Policy: m.Policy, Channel: m.channel, Inputs: m.inputs}
	if m.Observer != nil {
		m.agents.Listen = m.Observer.Listen
	}
	return err
}

// start launches the replicas and queues the first thread set.
func (m *monitor) start(finished <-chan struct{}) error {
	ignored, blocked := tracee.InheritedSignals()
	caught, err := tracee.RelaySignals()
	if err != nil {
		return err
	}
	m.waiter, m.relayed = tracee.NewWaiter(), make(chan tracee.Siginfo, 64)
	if err := m.waiter.CheckWake(); err != nil {
		return err
	}
	// The monitor must never wait for the runtime to take a processor from a planner or a helper.
	runtime.GOMAXPROCS(binaries.Planners + check.MostHelpers + 1)
	go m.tasks.KeepRinging(func() { m.waiter.Wake(finished) }, finished)
	go m.keepRelaying(caught, finished)
	if err := m.openRooms(); err != nil {
		return err
	}

	program := launch.Program{Args: m.Args, Env: m.Env, Replicas: m.Replicas, Variants: m.Variants}
	started, builds, err := program.Start(m.spaces.Files, uintptr(m.channel.Far))
	pids := make([]tracee.TID, m.Replicas)
	for r, first := range started {
		// The set waits for its threads' first stops, as any other does.
		pids[r], m.newborn[first.TID] = first.TID, []tracee.Event{first}
	}
	m.loader.Builds = builds
	m.root = m.newProcess(m.run.NewProcess(pids, guest.AMD64, nil), signals.NewProcess(pids[0], &m.signalCount, m.tasks), nil)
	if err != nil {
		return err
	}
	tracee.DropInherited()
	// Every rendezvous waits for this thread, while the replicas may keep all cores busy.
	tracee.TID(unix.Gettid()).Hasten(100 * time.Microsecond)
	s := m.root.newSet(pids, nil, blocked)
	s.Launched()
	s.start(func(threads replica.Group) error { return s.loadFirst(threads, ignored) })
	return nil
}
