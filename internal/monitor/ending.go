package monitor

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/monitor/explain"
	"tandem/internal/monitor/launch"
	"tandem/internal/monitor/record"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// failure is what ends a run early. A divergence comes with its scene.
type failure struct {
	err        error
	divergence *report.Divergence
	scene      *explain.Scene
}

// abort ends the run for a reason that is no process's own.
func (m *monitor) abort(err error) { m.stop(&failure{err: err}) }

// stop keeps every set from running again, so that nothing more is released. Only the first failure counts.
func (m *monitor) stop(f *failure) {
	if m.failure == nil {
		m.failure = f
		m.tasks.Halt()
	}
}

// fail ends the run, or else just the process, if that has diverged and the run may outlive it.
func (m *monitor) fail(p *process, scene *explain.Scene, err error) {
	f := &failure{err, scene.Divergence(err), scene}
	if f.divergence != nil {
		p.received.Trace(f.divergence, err)
	}
	if !m.contain(p, f) {
		m.stop(f)
	}
}

// contain reports whether it has ended only the culprit's process. Parents hear only of leaders, so
// every replica of the parent sees the same death by SIGKILL.
func (m *monitor) contain(culprit *process, f *failure) bool {
	if f.divergence == nil || m.OnDivergence != StopProcess || m.failure != nil || culprit.diverged {
		return false
	}
	tainted := []*process{culprit}
	for other := range m.leaders {
		if other != culprit && other.memory == culprit.memory {
			tainted = append(tainted, other) // It may be a vfork's parent.
		}
	}
	// Nothing in the program would replace its head, so the caller must be told to.
	if slices.ContainsFunc(tainted, (*process).isHead) {
		return false
	}
	for _, p := range tainted {
		p.diverged = true
		p.MarkEnding()
		p.DoomSets(nil)
	}
	m.beSelf()
	m.recordDivergence(f)
	for _, p := range tainted {
		p.kill(0)
	}
	m.Contained(f.divergence)
	return true
}

// conclude stops whatever is left, and fills in the report.
func (m *monitor) conclude() {
	r := &m.record.Report
	switch f := m.failure; {
	case f == nil && m.root.status.Signaled():
		r.Outcome, r.Signal = report.Signaled, m.root.status.Signal()
		r.ExitCode = report.StatusSignaled + report.Status(r.Signal)
	case f == nil:
		r.Outcome, r.ExitCode = report.Exited, report.Status(m.root.status.ExitStatus())
	case f.divergence != nil:
		r.Outcome, r.ExitCode = report.Diverged, report.StatusDiverged
		m.recordDivergence(f)
	default:
		reportError(r, f.err)
	}
	for s := range m.sets {
		s.agent.CountOps(&r.Stats)
	}
	m.killAll()
}

func reportError(r *report.Report, err error) {
	if _, refused := errors.AsType[record.Unsupported](err); refused {
		r.Outcome, r.ExitCode, r.Message = report.Unsupported, report.StatusFailed, explain.Message(err)
	} else if unstarted, ok := errors.AsType[*launch.Error](err); ok {
		r.Outcome, r.ExitCode, r.Message = report.Failed, unstarted.Status, err.Error()
		if unstarted.Status > report.StatusSignaled {
			r.Outcome, r.Signal = report.Signaled, unix.Signal(unstarted.Status-report.StatusSignaled)
		}
	} else {
		r.Fail(errors.New(explain.Message(err)))
	}
}

// killAll ends every replica, leaders first, and waits until all are gone.
func (m *monitor) killAll() {
	for replica := range m.Replicas {
		for pid, p := range m.processes {
			if p.PIDs()[replica] == pid {
				p.kill(replica)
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
