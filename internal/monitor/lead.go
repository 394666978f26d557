package monitor

import (
	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/journal"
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
	if !ok || !l.HasRoom(record) || !s.mayGoAhead(&asked.Calls[0]) {
		return false, nil
	}
	ops := s.Leader().Ops()
	c, err := s.executor.RunAhead(asked)
	if c == nil || err != nil {
		return false, err
	}
	l.Add(record, ops)
	s.m.record.Report.Stats.CallsMonitored++
	s.history.Add(c.Row(), c.Args()[0], c.Result())
	if s.m.Trace != nil {
		made := record.Call()
		s.Trace(c.Row().Format(&made) + " = " + c.Result().String())
	}
	s.pace.WentOn()
	s.loops.Released()
	return true, nil
}

// mayGoAhead reports whether nothing is due that only a rendezvous can do.
func (s *threadSet) mayGoAhead(made *calls.Call) bool {
	// Threads hand each other a descriptor's number by closing it. And a hijacked leader could put another
	// file in its place, for a thread that is in step to send.
	if made.Nr == sys.Close && s.process.Size() > 1 {
		return false
	}
	// A follower would look for such a call's record in the ring.
	if s.Allows(calls.KindsOf(made.Nr)) {
		return false
	}
	return !s.IsWanted() && !s.signals.NeedsStop() && !s.turn.IsDue() && !s.mapper.HasLoan() && s.pace.IsSettled() && s.filters.Passes(made)
}
