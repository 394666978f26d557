package monitor

import (
	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/guard"
	"tandem/internal/monitor/mapping"
	"tandem/internal/monitor/rights"
	"tandem/internal/tracee"
)

// call checks and runs the system call that all threads have come for.
func (s *threadSet) call() error {
	defer s.channels.Done()
	defer s.executor.Done()
	c, err := s.check()
	switch {
	case err != nil:
		return err
	case s.signals.ComesFirst(c.Nr()):
		err = s.executor.Restart(c)
	default:
		err = s.runRecorded(c)
	}
	if err != nil {
		return err
	}
	return c.Release()
}

func (s *threadSet) check() (*check.Call, error) {
	nr := s.Leader().Arrival().Call
	if nr == sys.Foreign {
		abi := s.Process().ABI()
		return nil, s.memory.Refuse(abi.ForeignCall, "tandem checks only the "+abi.Name+" interface in this program")
	}
	if err := s.mapper.BeforeCall(s.Set, nr); err != nil {
		return nil, err
	}
	asked := s.checker.Asked()
	s.memory.ExcuseRelro(asked.Calls)
	compare, mustStop := s.executor.Choose, s.signals.NeedsStop() || s.filters.NeedsStop()
	if s.private.MayServePosted() && !mustStop {
		compare = s.checker.ForErrands
	} else if asked.Row.Who != calls.Leader || mustStop {
		// All that will have to stop do so side by side.
		if _, err := s.Stop(); err != nil {
			return nil, err
		}
	}
	c, err := compare(asked)
	if err != nil {
		return s.excuse(asked, err)
	}
	return c, nil
}

// runRecorded runs a call, and tells of it all who keep an account.
func (s *threadSet) runRecorded(c *check.Call) error {
	s.m.record.Report.Stats.CallsMonitored++
	s.agent.CountCall(c.Row())
	var line string
	if s.m.Trace != nil {
		line = c.Row().Format(c.Of(0)) // Its arguments are still as they were checked.
	}
	observed := s.memory.agent
	observed.Tell(func(l Listener) { l.Calls(s.agent.Identity(), *c.Of(0)) })
	err := s.runGuarded(c)
	if err == execute.ErrRestart {
		err = s.executor.Restart(c)
	}
	if err == nil {
		s.history.Add(c.Row(), c.Args()[0], c.Result())
		observed.Tell(func(l Listener) { l.Returns(s.agent.Identity(), *c.Of(0), c.Result()) })
	}
	s.m.signalCount.AddCall(c.Of(0))
	if line != "" && err == nil {
		s.Trace(line + " = " + c.Result().String())
	} else if line != "" {
		s.Trace(line + " = ?")
	}
	return err
}

// runGuarded runs a call, unless it would break out of the program's own sandbox, or reach memory or a
// process that is tandem's. A guard that lets it pass has not waited, so a copy in the monitor is intact.
func (s *threadSet) runGuarded(c *check.Call) error {
	verdict, err := s.filters.Judge(c)
	if err != nil {
		return err
	}
	if !verdict.Allows() {
		return s.filters.Enforce(c, verdict)
	}
	if mapping.Guard(c) || guard.Settings(c, &s.m.tree) {
		return nil
	}
	switch answered, err := guard.Signal(c, &s.m.tree); {
	case err != nil:
		return err
	case answered:
		return s.signals.Look()
	}
	if subject := s.coresAskedAbout(c); subject != nil {
		return subject.pace.Showing(c.Nr() == sys.SchedSetaffinity, func() error { return s.run(c) })
	}
	return s.run(c)
}

// coresAskedAbout returns the set whose cores a call asks for or chooses, if any.
func (s *threadSet) coresAskedAbout(c *check.Call) *threadSet {
	switch tid := tracee.TID(c.Args()[0]); {
	case c.Nr() != sys.SchedGetaffinity && c.Nr() != sys.SchedSetaffinity:
		return nil
	case tid != 0:
		return s.m.threads[tid].set
	}
	return s
}

// run carries out a call as its row says.
func (s *threadSet) run(c *check.Call) error {
	if c.Nr() == sys.Close {
		s.process.procFiles.Closes(tracee.FD(c.Args()[0]))
	}
	if c.Nr() == sys.Close && !s.mustSeeCloses() {
		if left, err := s.executor.LeaveClose(c); left || err != nil {
			return err
		}
	}
	return s.executor.Around(c, func() error {
		switch row := c.Row(); row.Who {
		case calls.Leader:
			if victim := s.m.victimOf(c); victim != nil {
				victim.targeted = true
				return s.Halting(victim.Process, func() error { return s.runOnce(c) })
			}
			return s.runOnce(c)
		case calls.Absent:
			return s.answerAbsent(c)
		case calls.Each, calls.Monitor:
			if served, err := s.private.ServePosted(c); served || err != nil {
				return err
			}
			return s.handle(c)
		default:
			return s.memory.Refuse("unsupported system call "+row.Name, row.Reason)
		}
	})
}

// victimOf returns the process that a call kills, if it shares memory.
func (m *monitor) victimOf(c *check.Call) *process {
	if id := guard.Kills(c); id != 0 {
		if t, ok := m.threads[id]; ok && t.set.Process().SharesMemory() {
			return t.set.process
		}
	}
	return nil
}

// runOnce has a call made once, for all replicas.
func (s *threadSet) runOnce(c *check.Call) error {
	read, ticket := s.process.procFiles.BeforeCall(c), s.turn.Ticket()
	if s.process.signals.Foresee(c) {
		s.process.withdrawTransfers()
	}
	if outcome, err := s.executor.Run(c); outcome == execute.Signalled || err != nil {
		return err
	}
	if err := s.channels.Deliver(c); err != nil {
		return err
	}
	if err := s.keepInStep(c); err != nil {
		return err
	}
	if !c.Result().Failed() {
		read.Show(c)
		s.signals.ShowOwnValues(c)
	}
	if err := s.signals.AfterCall(c); err != nil {
		return err
	}
	return s.turn.GiveWay(c.Of(0), c.Result(), ticket)
}

// runPart has the leader make a call that each replica's own stands for.
func (s *threadSet) runPart(made []calls.Call) (result calls.Result, err error) {
	err = s.checker.Within(func() error {
		defer s.channels.Done()
		c, err := s.executor.RunPart(check.Asked{Row: calls.Lookup(&made[0]), Calls: made})
		if err == nil {
			result, err = c.Result(), s.channels.Deliver(c)
		}
		if err != nil {
			return err
		}
		return s.keepInStep(c)
	})
	return result, err
}

// keepInStep brings the monitor's picture of the process up to date with a call that has been made.
func (s *threadSet) keepInStep(c *check.Call) error {
	switch nr := c.Nr(); {
	case nr == sys.RtSigprocmask:
		leader, err := s.StopLeader()
		if err != nil {
			return err
		}
		return leader.RefreshMask()
	case c.Result().Failed():
		return nil
	case nr == sys.RtSigtimedwait:
		s.process.signals.Sighted(tracee.Siginfo{Signo: int32(c.Result())})
	case rights.ChangesUser(nr):
		// The leader's next buffer would otherwise look like a divergence.
		if _, ok := mem.Load[byte](s.Leader(), s.Leader().Scratch().Start); !ok {
			return s.memory.Refuse("it changed its user or group", "tandem can follow that only with CAP_SYS_PTRACE (Docker: --cap-add SYS_PTRACE); or start tandem as the final user")
		}
	case nr == sys.Pipe || nr == sys.Pipe2 || nr == sys.Socketpair:
		s.m.channels.Made(c)
	case c.Row().Opens() && !c.InMonitor():
		if err := s.process.procFiles.Opened(c); err != nil {
			return err
		}
	}
	return s.m.spaces.Sharing.Mirror(s.Leader().ID(), c.Of(0), c.Result())
}
