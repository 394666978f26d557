package monitor

import (
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/guest"
	"tandem/internal/monitor/explain"
	"tandem/internal/monitor/replica"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// This file keeps what a bug hunter needs, while the replicas are still there.

func (m *monitor) recordDivergence(f *failure) {
	d, r := f.divergence, &m.record.Report
	f.scene.Describe(d, m.freeze)
	d.Time = time.Now()
	if f.scene.Set != nil && len(d.Replicas) > 0 {
		m.writeCores(f.scene.Set, 0, d.Replicas)
	}
	if m.Watch != nil && f.scene.Mismatch != nil {
		m.Watch.Diverged(f.scene.Set, f.scene.Mismatch, m.freeze)
	}
	if r.Divergence = d; m.OnDivergence == StopProcess {
		r.List(d)
	}
}

// crashed runs just before the set's process dies, in every replica, of its own fault or abort.
func (s *threadSet) crashed(info tracee.Siginfo) {
	m := s.m
	m.beSelf()
	crash := s.scene().Crash(info, m.freeze)
	m.writeCores(s.Set, info.Signal(), crash.Replicas)
	m.record.Crash(crash)
}

func (m *monitor) writeCores(set *replica.Set, killedBy unix.Signal, into []report.Replica) {
	if m.Cores == nil {
		return
	}
	if err := m.Cores.Write(set, killedBy, m.freeze, into); err != nil {
		m.Complain(explain.Message(err))
	}
}

func (m *monitor) armWatch(threads replica.Group) error {
	if m.Watch == nil {
		return nil
	}
	return m.Watch.Arm(threads)
}

// freeze stops a running thread and reads its registers. No task runs meanwhile, so it waits for stops itself.
func (m *monitor) freeze(t *replica.Thread) (guest.Regs, error) {
	if s := m.setOf(t); s == nil || s.mustReplay(t) {
		return guest.Regs{}, replica.ErrNotStopped
	}
	if err := t.Interrupt(); err != nil {
		return guest.Regs{}, err
	}
	for {
		regs, err := t.InspectStop()
		if err != replica.ErrNotStopped {
			return regs, err
		}
		event, err := m.waiter.Wait()
		if err != nil {
			return regs, err
		}
		if event.Cause != tracee.Woken {
			m.dispatch(event) // Other processes may outlive this divergence.
		}
		if m.setOf(t) == nil || event.Cause == tracee.Woken && t.ID().Dying() {
			return regs, tracee.ErrGone
		}
	}
}
