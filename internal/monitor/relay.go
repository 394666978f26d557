package monitor

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/tracee"
)

// To its caller, tandem stands for the program: it passes on the signals that it gets, and stops when
// the program does.

// keepRelaying brings the monitor out of its wait for each signal. It runs on a goroutine of its own.
func (m *monitor) keepRelaying(caught <-chan tracee.Siginfo, finished <-chan struct{}) {
	for {
		select {
		case info := <-caught:
			m.relayed <- info
			m.waiter.Wake(finished)
		case <-finished:
			return
		}
	}
}

func (m *monitor) relaySignals() {
	for len(m.relayed) > 0 {
		info := <-m.relayed
		// The monitor raises some by its own writes, and the program may aim some at its group or its parent.
		if info.Sender() == tracee.Self || m.processes[info.Sender()] != nil {
			continue
		}
		for _, p := range slices.DeleteFunc(slices.Collect(m.leaders), func(p *process) bool { return !p.isHead() }) {
			p.signals.Relay(info, m.catchUp)
		}
	}
}

// catchUp deals with every event that is waiting.
func (m *monitor) catchUp() {
	for m.failure == nil {
		event, ok := m.waiter.Poll()
		if !ok {
			return
		}
		m.dispatch(event)
		m.tasks.RunReady()
	}
}

// followStop stops tandem while the first process is stopped, so that the shell sees it.
func (m *monitor) followStop() {
	sig := m.root.signals.StoppedBy()
	// A SIGSTOP among the program's own processes may be ended by one of them, which needs the monitor.
	if sig == 0 || !m.root.isAlive(0) || sig == unix.SIGSTOP && len(m.processes) > m.Replicas {
		return
	}
	m.root.signals.ForgetStop()
	tracee.Raise(sig)
	// The SIGCONT that ended this stop is relayed like any other.
}
