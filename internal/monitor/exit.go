package monitor

import (
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

func (s *set) setTIDAddress() error {
	s.clearTID = mem.Addr(s.calls[0].Args[0])
	return s.answer(calls.Result(s.leader().tid))
}

// exitThread does in one order for all replicas what the kernel would do at a different moment
// in each: it gives up the thread's robust mutexes, and clears the word that joiners watch.
func (s *set) exitThread() error {
	exit := s.leader().asMade()
	// Once the word is clear the thread's stack may be reused, so it can take no more signals.
	s.mask = tracee.AllSignals
	if err := s.applyMask(); err != nil {
		return err
	}
	if err := s.releaseRobust(); err != nil {
		return err
	}
	if s.clearTID != 0 {
		if err := s.update(s.clearTID, uint32(s.leader().tid), func(uint32) (uint32, bool) { return 0, true }); err != nil {
			return err
		}
		if err := s.wakeOne(s.clearTID, 0); err != nil {
			return err
		}
	}
	for _, info := range s.held {
		if info.Code != tracee.FromTkill {
			s.forward(info)
		}
	}
	if err := each(s.threads, func(t *thread) error { return t.enter(exit) }); err != nil {
		return err
	}
	s.exited = true
	// The last thread takes the process with it.
	s.ending = s.ending || len(s.process.sets) == 1
	if err := each(s.threads, func(t *thread) error { return t.tid.Resume(tracee.Run, 0) }); err != nil {
		return err
	}
	return errFinished
}

func (s *set) exitProcess() error {
	if err := s.die(func() error { return s.leader().tid.Resume(tracee.Run, 0) }); err != nil {
		return err
	}
	return errFinished
}

// lingerLimit is how long the followers of a dead leader get to replay its last ops.
const lingerLimit = 10 * time.Second

// leaderEnded ends the followers too. If the process shared memory, they first replay what the
// leader did to it: other processes' followers wait for those clocks to tick.
func (p *process) leaderEnded() {
	if p.space == nil || !p.space.shares {
		p.end()
		return
	}
	p.lingering = time.Now()
	for s := range p.sets {
		s.doom()
	}
	p.checkLingering(p.lingering)
}

func (p *process) checkLingering(now time.Time) {
	if p.lingering.IsZero() {
		return
	}
	overdue := now.Sub(p.lingering) >= lingerLimit
	if p.diverged && !p.settleShared(overdue) || !p.diverged && !p.caughtUp() && !overdue {
		return
	}
	p.orphanLocks()
	p.end()
}

// caughtUp reports whether no follower has an op on shared memory left to replay. If one has,
// the watchdog comes back soon.
func (p *process) caughtUp() bool {
	for s := range p.sets {
		for _, t := range s.followers() {
			if p.space.shares && s.ring != nil && s.ring.Done(t.replica) < s.ring.Done(0) && p.alive(t.replica) {
				s.ring.LeaderStopped()
				p.m.hurry(fastWatch)
				return false
			}
		}
	}
	return true
}

// mustLinger reports whether an abandoned set's ring and robust list may still be needed.
func (s *set) mustLinger() bool {
	return !s.exited && s.home != nil && s.home.shares && s.home == s.space && !s.ended
}

func (s *set) wakeOne(word mem.Addr, private uint64) error {
	_, err := s.leader().try(call(unix.SYS_FUTEX, uint64(word), tracee.FutexWake|private, 1))
	return err
}
