package monitor

import (
	"fmt"
	"iter"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/monitor/agents"
	"tandem/internal/monitor/aio"
	"tandem/internal/monitor/channels"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/explain"
	"tandem/internal/monitor/filters"
	"tandem/internal/monitor/held"
	"tandem/internal/monitor/outbox"
	"tandem/internal/monitor/procfs"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/signals"
	"tandem/internal/monitor/space"
	"tandem/internal/monitor/turns"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// process holds what each room keeps for one process of the program.
type process struct {
	*replica.Process
	m       *monitor
	parent  *process // nil for the first
	members map[*threadSet]struct{}

	memory     *addressSpace
	signals    *signals.Process
	duplicates *execute.Descriptors
	held       *held.Table
	outbox     *outbox.Process
	procFiles  *procfs.Files
	received   channels.Process
	dumpable   uint64 // what the program last set; the real flag stays on, or tracing would fail

	execing  *threadSet // whose leader is inside an exec
	life     life
	diedAt   time.Time       // if it lingers
	status   unix.WaitStatus // the leader's
	diverged bool            // it was killed for a divergence that the run outlives
	targeted bool            // the program has sent it SIGKILL, while it shared memory
}

// life is how far a process is from its end.
type life uint8

const (
	alive     life = iota
	lingering      // the leader has died, and the followers finish its ops on shared memory
	ended          // the followers have been killed
)

// addressSpace holds what each room keeps for one address space.
type addressSpace struct {
	*space.Space
	agent    *agents.Memory
	circle   *turns.Circle
	areas    *check.Areas
	contexts aio.Contexts
}

func (m *monitor) newAddressSpace(sp *space.Space) *addressSpace {
	return &addressSpace{sp, m.agents.NewMemory(sp), turns.NewCircle(sp, &m.commonTurn), new(check.Areas), aio.Contexts{}}
}

func (m *monitor) forkAddressSpace(parent *addressSpace) *addressSpace {
	sp := parent.Fork()
	if m.Watch != nil {
		m.Watch.Forked(parent.Space, sp)
	}
	return &addressSpace{sp, parent.agent.Fork(sp), turns.NewCircle(sp, &m.commonTurn), parent.areas.Fork(), aio.Contexts{}}
}

func (m *monitor) newProcess(replicas *replica.Process, signals *signals.Process, parent *process) *process {
	p := &process{Process: replicas, m: m, parent: parent, members: map[*threadSet]struct{}{}, signals: signals,
		held: held.NewTable(m.channel), outbox: m.outbox.NewProcess(), dumpable: 1}
	var inherited *procfs.Files
	if parent != nil {
		p.dumpable, p.received, inherited = parent.dumpable, parent.received, parent.procFiles
		p.held = parent.held.Fork()
	}
	p.duplicates = m.limits.NewDescriptors(replicas.PID(), p.held)
	p.procFiles = procfs.New(&m.tree, p, p.duplicates, inherited)
	for _, pid := range p.PIDs() {
		if pid != 0 {
			m.processes[pid] = p
		}
	}
	m.record.Report.Stats.Processes++
	return p
}

// isAlive reports whether a replica has yet to be reaped, so that its pid is still its own.
func (p *process) isAlive(replica int) bool { return p.m.processes[p.PIDs()[replica]] == p }

// isHead reports whether p is the first process or, once that has ended, one that it left behind.
func (p *process) isHead() bool {
	return p.parent == nil || !p.m.root.isAlive(0) && !p.parent.isAlive(0)
}

func (p *process) kill(replica int) {
	if p.isAlive(replica) {
		p.PIDs()[replica].SignalProcess(unix.SIGKILL)
	}
}

// diverge reports a divergence for which no replica has anything to show. thread may be zero.
func (p *process) diverge(thread int, d *report.Divergence) {
	p.m.fail(p, &explain.Scene{Process: p.Process, Thread: thread}, d)
}

// reaped takes note of the end of one replica.
func (p *process) reaped(event tracee.Event) {
	delete(p.m.processes, event.TID)
	switch replica := slices.Index(p.PIDs(), event.TID); {
	case replica == 0:
		p.status = event.Status
		p.noteOutsideKill()
		p.MarkEnding()
		p.signals.Reaped()
		p.leaderEnded()
	case !p.IsEnding() && !p.PID().Dying():
		p.diverge(0, &report.Divergence{Kind: report.Crash,
			Summary: fmt.Sprintf("replica %d was killed by %s", replica, tracee.SignalName(event.Status.Signal())),
			Cause:   "Something outside killed it, such as the kernel when memory ran out.", Next: "look for its pid in the kernel's log"})
	}
}

// noteOutsideKill marks the shared memory of a leader that has died of a SIGKILL which tandem did not see coming.
func (p *process) noteOutsideKill() {
	if p.status.Signal() == unix.SIGKILL && !p.IsEnding() && !p.targeted && p.SharesMemory() {
		for object := range p.memory.Objects() {
			object.Killed = p.PID()
		}
	}
}

// OpenedStatus implements procfs.Watcher.
func (p *process) OpenedStatus() {
	for s := range p.members {
		s.pace.Free()
	}
}

// OpensEmulated implements procfs.Watcher.
func (p *process) OpensEmulated() { p.m.withdrawTransfers() }

// OpenedLabel implements procfs.Watcher.
func (p *process) OpenedLabel() { p.m.rights.Confine() }

// watchesFiles reports whether some reads or writes mean more work for the monitor.
func (p *process) watchesFiles() bool {
	return p.procFiles.EmulatesAny() || p.signals.HasSignalFD() || p.held.IsActive() || p.m.spaces.Sharing.Any() || p.m.channels.Any()
}

// withdrawTransfers makes threads that are running bring their reads and writes to the monitor, if it
// has come to need them.
func (m *monitor) withdrawTransfers() {
	for p := range m.leaders {
		p.withdrawTransfers()
	}
}

func (p *process) withdrawTransfers() {
	for s := range p.members {
		if s.Allows(calls.Transfers) && !s.Task.Doomed() && p.watchesFiles() {
			s.Withdraw(calls.Transfers)
		}
	}
}

// filtered yields the seccomp state of each living set.
func (p *process) filtered() iter.Seq[*filters.Thread] {
	return func(yield func(*filters.Thread) bool) {
		for s := range p.members {
			if !s.Task.Doomed() && !s.exited && !yield(s.filters) {
				return
			}
		}
	}
}
