package monitor

import (
	"iter"
	"time"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/filters"
	"tandem/internal/monitor/folders"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/turns"
	"tandem/internal/tracee"
)

// surroundings is all that a set's rooms may ask of the rest of the run. It implements
// execute.Surroundings, pace.Workload and filters.Process.
type surroundings struct{ set *threadSet }

func (a surroundings) IsAlone() bool      { return a.set.m.hasOneSet() }
func (a surroundings) BeforeRetry() error { return a.set.futexes.AdoptOrphans() }

func (a surroundings) Emulates(fd tracee.FD) bool {
	return a.set.process.procFiles.Emulates(fd) || a.set.m.channels.Watches(a.set.Leader().ID(), fd)
}

func (a surroundings) SeesEveryWrite() bool {
	return a.set.m.spaces.Sharing.Any() || folders.Applies(a.set.memory.Space, a.set.m.Policy)
}

func (a surroundings) HoldsFile() {
	if a.set.m.Policy.InProcess()&calls.Transfers != 0 {
		a.set.process.withdrawTransfers()
	}
}

func (a surroundings) Admit(c *check.Call) (calls.Result, error) { return a.set.admit(c) }

func (a surroundings) WasRecalled(c *check.Call) bool {
	return a.set.flight.WasRecalled() && a.set.channels.IsOnStream(c)
}

func (a surroundings) Exposure(asked check.Asked) check.Exposure {
	switch sp := a.set.memory; {
	case sp.IsSerial() && sp.Members() > 1 && asked.Row.Who == calls.Leader && turns.MayWait(asked.Row, &asked.Calls[0]):
		return check.Watched
	case a.set.hasCompany():
		return check.Writable
	}
	return check.Private
}

func (a surroundings) Await(c *check.Call, leader replica.Stopped) (calls.Result, error) {
	s := a.set
	s.m.calling++
	defer func() { s.m.calling-- }()
	if err := s.futexes.AttendToOrphans(); err != nil {
		return 0, err
	}
	if turns.MayWait(c.Row(), c.Of(0)) {
		s.turn.Pass()
	}
	result, err := leader.Finish()
	if err != nil {
		return 0, err
	}
	s.returned(c, result)
	return result, s.turn.Take()
}

func (a surroundings) Poll(done func() bool) error { return a.set.pace.Await(done) }
func (a surroundings) Queues() bool                { return a.set.pace.Queues() }

func (a surroundings) Watch(isReady func() bool, deadline time.Time) (bool, error) {
	s := a.set
	if !s.pace.MayWatch() {
		return false, nil
	}
	s.turn.Pass()
	ready, err := s.pace.Watch(isReady, deadline)
	if err != nil {
		return false, err
	}
	return ready, s.turn.Take()
}

func (a surroundings) IsLastAwake() bool { return a.set.m.allButOneCall() }
func (a surroundings) SeesCores() bool   { return a.set.process.procFiles.ShowsCores() }

func (a surroundings) IsParallel() bool {
	s := a.set
	return s.agent.Mode() == agent.Ordering && !s.memory.IsSerial() && s.memory.IsThreaded()
}

func (a surroundings) Filtered() iter.Seq[*filters.Thread] { return a.set.process.filtered() }

func (a surroundings) ExitThread(threads replica.Group, exit replica.Request) error {
	return a.set.exitThread(threads, exit)
}

func (a surroundings) Kill() error {
	return a.set.die(func() error {
		a.set.process.kill(0)
		return nil
	})
}
