package monitor

import (
	"errors"

	"tandem/internal/calls"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/folders"
)

// excuse takes a call that has failed its comparison. If it is a write whose bytes need not agree, the
// rest of it is compared again.
func (s *threadSet) excuse(asked check.Asked, failure error) (*check.Call, error) {
	found, ok := errors.AsType[*check.Mismatch](failure)
	if !ok || !found.Data || asked.Row.Class != calls.Output || s.executor.HasHeadStart() {
		return nil, failure
	}
	var excused check.Asked
	if ok = s.m.Watch == nil || !s.m.Watch.InChannels; ok {
		excused, ok = s.channels.Excuse(asked, found)
	}
	if !ok {
		excused, ok = folders.Excuse(s.Set, s.m.Policy, asked, found)
	}
	if !ok {
		return nil, failure
	}
	return s.executor.ForLeader(excused)
}

// admit runs before each attempt of the leader's at a call. A failure stands for the attempt's result.
func (s *threadSet) admit(c *check.Call) (calls.Result, error) {
	if failure, err := s.channels.Admit(c); failure != 0 || err != nil {
		s.flight.End()
		return failure, err
	}
	if err := folders.Admit(c, s.flight); err != nil {
		return 0, err
	}
	return 0, s.flight.Begin(c.Of(0))
}

// returned runs as soon as the leader is back from the kernel.
func (s *threadSet) returned(c *check.Call, result calls.Result) {
	if s.flight.End() {
		s.channels.Returned(c, result)
	}
}

// mustSeeCloses reports whether another thread's write may depend on what a descriptor is for.
func (s *threadSet) mustSeeCloses() bool {
	return s.process.Size() > 1 &&
		(s.m.channels.Any() || folders.Applies(s.memory.Space, s.m.Policy))
}
