package signals

import (
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/monitor/task"
	"tandem/internal/tracee"
)

// Process is the signal state that the threads of a process share.
type Process struct {
	pid   tracee.TID // the leader's; zero once that has been reaped, and may be another's
	first *Thread
	count *Count
	tasks *task.Scheduler

	actions     *actions
	substitutes substitutes // for signals that the monitor sent to the whole process
	lastSeen    [tracee.MaxSignal + 1]sighting
	stoppedBy   unix.Signal
	hasSignalFD bool
}

// sighting is the last time that a leader got a signal directly.
type sighting struct {
	sender tracee.TID
	when   time.Time
}

// NewProcess returns the state of a run's first process.
func NewProcess(leader tracee.TID, count *Count, tasks *task.Scheduler) *Process {
	return &Process{pid: leader, count: count, tasks: tasks, actions: new(actions)}
}

// Fork returns that of a child, which has a copy of the actions unless it shares them.
func (p *Process) Fork(leader tracee.TID, sharesActions bool) *Process {
	child := &Process{pid: leader, count: p.count, tasks: p.tasks, actions: p.actions, hasSignalFD: p.hasSignalFD}
	if !sharesActions {
		child.actions = &actions{table: p.actions.table}
	}
	return child
}

// Execed forgets the old program's handlers.
func (p *Process) Execed() { p.actions = p.actions.afterExec() }

// Reaped notes the end of the leader.
func (p *Process) Reaped() { p.pid = 0 }

// Sighted notes a signal that the leader has got directly.
func (p *Process) Sighted(info tracee.Siginfo) {
	p.lastSeen[info.Signal()] = sighting{info.Sender(), time.Now()}
}

// Forward sends a signal to the whole process, to be shown with the given details.
func (p *Process) Forward(info tracee.Siginfo) {
	if p.pid != 0 {
		p.substitutes.push(info)
		p.pid.SignalProcess(info.Signal())
	}
}

// Relay is Forward for a signal that the monitor has got, unless that went to its whole process group,
// and so has reached the process already. catchUp deals with every stop that is waiting.
func (p *Process) Relay(info tracee.Siginfo, catchUp func()) {
	if !p.gotTwin(info, catchUp) {
		p.Forward(info)
	}
}

// twinWindow is how long after a leader's own copy of a signal the monitor's may come in.
const twinWindow = 250 * time.Millisecond

// gotTwin relies on the kernel to signal the younger members of a group first.
func (p *Process) gotTwin(info tracee.Siginfo, catchUp func()) bool {
	sig := info.Signal()
	if group, err := unix.Getpgid(int(p.pid)); err != nil || group != unix.Getpgrp() {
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
	if sig < tracee.FirstRealTime && p.pid.Pending().Has(sig) {
		return true
	}
	catchUp()
	seen := p.lastSeen[sig]
	p.lastSeen[sig] = sighting{}
	return time.Since(seen.when) < twinWindow && (seen.sender == info.Sender() || seen.sender == 0)
}

// jobStopped notes that the process has stopped. The monitor may then want to stop too.
func (p *Process) jobStopped(sig unix.Signal) {
	p.stoppedBy = sig
	p.tasks.Hurry(task.FastTick)
}

// StoppedBy returns the signal whose job-control stop the process is in, or zero.
func (p *Process) StoppedBy() unix.Signal { return p.stoppedBy }

// ForgetStop is for a stop that the monitor has joined, and that will have ended when it runs again.
func (p *Process) ForgetStop() { p.stoppedBy = 0 }
