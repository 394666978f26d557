package explain

import (
	"tandem/internal/monitor/replica"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// Crash describes a set whose process is about to die of a fault that all its threads have had, or of an abort.
func (s *Scene) Crash(info tracee.Siginfo, freeze Freezer) *report.Crashed {
	c := &report.Crashed{Signal: info.Signal(), Program: s.space().Program, Thread: s.Thread, Replicas: s.standings(freeze)}
	leaders := c.Replicas[0]
	if s.Set.Leader().Arrival().Reason == replica.ForFault {
		c.Summary, c.Signature = leaders.State, report.SignFault(c.Program, leaders.Backtrace)
		return c
	}
	c.Summary = "got " + tracee.SignalName(c.Signal)
	c.Signature = report.SignCall(c.Program, c.Summary, leaders.Backtrace)
	for i := range c.Replicas {
		c.Replicas[i].State = c.Summary
	}
	return c
}
