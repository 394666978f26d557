package monitor

import (
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// exitThread does in one order for all replicas what the kernel would do at a different moment in each,
// and then has the threads make a call that ends them.
func (s *threadSet) exitThread(threads replica.Group, exit replica.Request) error {
	// Once its joiners are woken the thread's stack may be reused, so it can take no more signals.
	if err := threads.Leader().SetMask(tracee.AllSignals); err != nil {
		return err
	}
	if err := s.futexes.Exit(); err != nil {
		return err
	}
	s.signals.Bequeath()
	if err := threads.Each(func(t replica.Stopped) error { return t.Enter(exit) }); err != nil {
		return err
	}
	// The last thread takes the process with it.
	if s.exited = true; s.process.Size() == 1 {
		s.process.MarkEnding()
	}
	if err := threads.Each(replica.Stopped.Exit); err != nil {
		return err
	}
	return errFinished
}

func (s *threadSet) exitProcess(c execute.Call) error {
	return s.die(func() error {
		if err := c.Leader().Enter(c.Request()); err != nil {
			return err
		}
		return c.Leader().Exit()
	})
}

// die ends the set's task, once kill has ended its process.
func (s *threadSet) die(kill func() error) error {
	if err := s.Die(kill); err != nil {
		return err
	}
	return errFinished
}
