package monitor

import (
	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/journal"
	"tandem/internal/tracee"
)

// lead implements lockstep.Lead.
type lead struct {
	*journal.Journal
	set *threadSet
}

// Serve is call, for a leader that has come alone.
func (l lead) Serve() (bool, error) {
	s := l.set
	if !l.IsOpen() {
		return false, nil
	}
	s.executor.SawLeader()
	asked, record, ok := s.checker.AskedAhead()
	switch {
	case !ok || !l.HasRoom(record) || !s.mayGoAhead(&asked.Calls[0]):
		return false, nil
	case record == nil:
		return l.deferWrite(asked), nil
	}
	ops := s.Leader().Ops()
	c, err := s.executor.RunAhead(asked)
	if c == nil || err != nil {
		return false, err
	}
	if l.Add(record, ops); record.Nr == sys.Close && s.process.Size() > 1 {
		s.process.held.ClosedEarly(tracee.FD(record.Args[0]), l.Latest())
	}
	l.wentOn(asked, c.Result(), record.Call)
	return true, nil
}

func (l lead) deferWrite(asked check.Asked) bool {
	s := l.set
	if s.process.held.HasUnchecked(s.Set) {
		return false
	}
	ops, w := s.Leader().Ops(), s.executor.Defer(asked)
	if w == nil {
		return false
	}
	s.m.recallTransfers()
	l.AddWrite(&w.Deferred, ops)
	l.wentOn(asked, calls.Result(w.Length()), w.Call)
	return true
}

// wentOn tells all who keep an account of a call that the leader has had answered.
func (l lead) wentOn(asked check.Asked, result calls.Result, recorded func() calls.Call) {
	s := l.set
	s.m.record.Report.Stats.CallsMonitored++
	s.history.Add(asked.Row, asked.Calls[0].Args[0], result)
	if s.m.Trace != nil {
		made := recorded()
		s.Trace(asked.Row.Format(&made) + " = " + result.String())
	}
	s.pace.WentOn()
	s.loops.Released()
}

// Stay implements lockstep.Lead.
func (l lead) Stay(index int) {
	if t := l.set.Threads()[index]; t.IsLeader() || l.OwesWrite(index) {
		l.set.pace.Stay(t)
	}
}

// Replayed implements lockstep.Lead.
func (l lead) Replayed() error { return l.set.executor.MakeDeferred() }

// recallTransfers keeps the threads that could learn of a deferred write, through memory, from reading and
// writing in process. They would overtake it.
func (m *monitor) recallTransfers() {
	if !m.transfersAmongThreads {
		return
	}
	m.transfersAmongThreads = false
	for s := range m.sets {
		if s.Allows(calls.Transfers) && !s.Task.Doomed() && s.hasCompany() {
			s.Withdraw(calls.Transfers)
		}
	}
}

// hasCompany reports whether other threads can see any of the set's memory.
func (s *threadSet) hasCompany() bool { return s.memory.IsThreaded() || len(s.memory.Shared()) > 0 }

// mayGoAhead reports whether nothing is due that only a rendezvous can do.
func (s *threadSet) mayGoAhead(made *calls.Call) bool {
	// Each run of a search must blame the same follower, and not whichever catches up first.
	if s.m.Watch != nil {
		return false
	}
	// Another process would not wait for the close to be checked, and a thread that does must get its turn.
	if made.Nr == sys.Close && s.process.Size() > 1 && (s.process.SharesMemory() || s.process.held.IsAwaited()) {
		return false
	}
	// A follower would look for such a call's record in the ring.
	if s.Allows(calls.KindsOf(made.Nr)) {
		return false
	}
	return !s.IsWanted() && !s.signals.NeedsStop() && !s.turn.IsDue() && !s.mapper.HasLoan() && s.filters.Passes(made)
}
