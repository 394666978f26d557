package monitor

import (
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/tracee"
)

// sighting is the last time that a leader got a signal directly.
type sighting struct {
	sender tracee.TID
	when   time.Time
}

// twinWindow is how long after a leader's own copy of a signal the monitor's may come in.
const twinWindow = 250 * time.Millisecond

func (p *process) sighted(info tracee.Siginfo) {
	p.lastSeen[info.Signal()] = sighting{info.Sender(), time.Now()}
}

// relaySignals passes on the signals that were sent to tandem, which stands for the program.
func (m *monitor) relaySignals() {
	for len(m.relayed) > 0 {
		info := <-m.relayed
		if m.isOwnBusiness(info) {
			continue
		}
		for _, p := range m.addressees() {
			if !m.gotTwin(p, info) {
				p.forward(info)
			}
		}
	}
}

// isOwnBusiness recognises a signal that the monitor raised by its own writes, or that the
// program aimed at its group or its parent.
func (m *monitor) isOwnBusiness(info tracee.Siginfo) bool {
	return info.Sender() == monitorPID || m.processes[info.Sender()] != nil
}

// isHead reports whether p is the first process or, once that has ended, one that it left behind.
func (p *process) isHead() bool { return p.parent == nil || !p.m.root.alive(0) && !p.parent.alive(0) }

// addressees are the processes that tandem stands for.
func (m *monitor) addressees() (all []*process) {
	for pid, p := range m.processes {
		if pid == p.pids[0] && p.isHead() {
			all = append(all, p)
		}
	}
	return all
}

// gotTwin reports whether the signal went to tandem's whole process group, and so has reached
// the process already. The kernel signals the younger members of a group first.
func (m *monitor) gotTwin(p *process, info tracee.Siginfo) bool {
	sig := info.Signal()
	if group, err := unix.Getpgid(int(p.pids[0])); err != nil || group != unix.Getpgrp() {
		return err != nil
	}
	switch sig {
	case unix.SIGINT, unix.SIGQUIT, unix.SIGTSTP, unix.SIGTTIN, unix.SIGWINCH:
		if info.Code == tracee.FromKernel {
			return true // It came from the terminal.
		}
	case unix.SIGCONT:
		if p.stoppedBy == 0 && p.actions.disposition(sig) == ignores {
			return false
		}
	}
	if info.Code != tracee.FromKill && info.Code != tracee.FromKernel {
		return false
	}
	if sig < firstRealTime && p.pids[0].Pending().Has(sig) {
		return true
	}
	for event, ok := m.waiter.Poll(); ok && m.failure == nil; event, ok = m.waiter.Poll() {
		m.dispatch(event)
		m.runReady()
	}
	seen := p.lastSeen[sig]
	p.lastSeen[sig] = sighting{}
	return time.Since(seen.when) < twinWindow && (seen.sender == info.Sender() || seen.sender == 0)
}

// forward sends a signal to the whole process, to be shown with the given details.
func (p *process) forward(info tracee.Siginfo) {
	if p.alive(0) {
		p.standIns.push(info)
		p.pids[0].SignalProcess(info.Signal())
	}
}

// jobStopped notes that the process has stopped. The watchdog then stops tandem too.
func (p *process) jobStopped(sig unix.Signal) {
	p.stoppedBy = sig
	p.m.hurry(fastWatch)
}

// followStop stops tandem while the first process is stopped, so that the shell sees it.
func (m *monitor) followStop() {
	sig := m.root.stoppedBy
	// A SIGSTOP among the program's own processes may be ended by one of them, which needs the monitor.
	if sig == 0 || !m.root.alive(0) || sig == unix.SIGSTOP && len(m.processes) > m.Replicas {
		return
	}
	m.root.stoppedBy = 0
	tracee.Raise(sig)
	// The SIGCONT that ended this stop is relayed like any other.
}
