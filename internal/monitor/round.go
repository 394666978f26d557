package monitor

import (
	"cmp"
	"time"

	"tandem/internal/calls"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
)

// round takes a set from one rendezvous through the next. It is all that a set ever does.
func (s *threadSet) round() error {
	if err := s.prepare(); err != nil {
		return err
	}
	reason, err := s.meet(replica.Gathering)
	if err != nil {
		return err
	}
	switch reason {
	case replica.ForCall:
		if execute.NeedsEmptyOutbox(s.Leader().Arrival().Call) {
			return s.process.outbox.Emptied(s.Task, s.call)
		}
		return s.call()
	case replica.ForInput:
		return s.supplyInput()
	case replica.ForFault:
		return s.raiseFault()
	case replica.ForSignal:
		s.signals.TakeHere()
		return nil
	}
	return replica.Parted(0)
}

// prepare does all that must be done while every replica is at the same point.
func (s *threadSet) prepare() error {
	if _, held := s.signals.Held(); !s.private.IsPosition(held || s.turn.IsContested()) {
		s.signals.Arm()
		s.pace.Place()
		return nil
	}
	waited, err := s.turn.Rotate()
	if err == nil && waited {
		err = s.signals.LookAgain()
	}
	if err == nil {
		err = s.futexes.AdoptOrphans()
	}
	if err == nil {
		err = s.signals.Deliver()
	}
	if err == nil {
		err = s.agent.Equip()
	}
	if err != nil {
		return err
	}
	s.signals.Arm()
	if err := s.agent.EquipClock(); err != nil {
		return err
	}
	s.pace.Place()
	return nil
}

// meet releases the threads, and waits until they have all come back for the same thing.
func (s *threadSet) meet(phase replica.Phase) (reason replica.Reason, err error) {
	if err := s.AwaitLeave(); err != nil {
		return 0, err
	}
	s.ExpectHolding(s.process.held.IsActive())
	s.Offer(s.allowedKinds(), s.pace.ChoosePolling())
	if err := s.rendezvous.Release(); err != nil {
		return 0, err
	}
	s.pace.Released()
	s.loops.Released()
	err = s.During(phase, func() (err error) {
		reason, err = s.rendezvous.Gather(s.memory.Space)
		return err
	})
	if err == nil {
		s.journal.Clear()
		s.outbox.Clear()
		s.executor.SawLeader()
		s.pace.Arrived()
		err = s.loops.Aligner.Tidy()
	}
	return reason, err
}

// runRoutine is meet for threads that have been aimed at a routine of the agent's, which no signal may break into.
func (s *threadSet) runRoutine() (replica.Reason, error) {
	s.SetAttention(false)
	return s.meet(replica.Routine)
}

// allowedKinds returns the calls that the threads may make in process until their next rendezvous.
func (s *threadSet) allowedKinds() calls.Kinds {
	kinds := s.m.Policy.InProcess() &^ s.filters.Reserved() &^ s.turn.Reserved() &^ s.private.Reserved()
	if _, held := s.signals.Held(); held {
		kinds &^= calls.Masks // The kernel's mask is not the program's.
	}
	switch company := kinds&calls.Transfers != 0 && s.hasCompany(); {
	case s.executor.IsEventLoop() && s.pace.SharesCore():
		kinds &^= calls.Transfers // Each write in process would take two thread switches, where a batch of deferred ones takes two.
	case s.process.watchesFiles() || company && s.m.outbox.Any():
		kinds &^= calls.Transfers
	case company:
		s.m.transfersAmongThreads = true
	}
	return kinds
}

func (s *threadSet) supplyInput() error {
	threads, err := s.Stop()
	if err != nil {
		return err
	}
	at := threads.Leader().PC()
	agentCould, err := s.m.inputs.Supply(threads)
	if agentCould {
		s.agent.CountInput(at)
	}
	return err
}

func (s *threadSet) raiseFault() error {
	leader, err := s.StopLeader()
	if err != nil {
		return err
	}
	return s.signals.Raise(leader, leader.Arrival().Fault)
}

// watch runs at each alarm.
func (s *threadSet) watch(now time.Time) {
	if s.Task.Polls() || s.HasPost() || s.IsMeeting() && s.rendezvous.IsOutOfStep() {
		s.Task.Wake()
	}
	if !s.IsMeeting() {
		return
	}
	if err := cmp.Or(s.rendezvous.CheckCounts(), s.progress.Check(s.Set, s.loops.Skew(), now)); err != nil && !s.Dying() {
		s.fail(err)
	}
	s.loops.Tick(now)
	s.pace.Tick()
}
