package replica

import (
	"cmp"
	"slices"
	"time"
)

// haltPatience is how long a thread that makes no call and no sync op is waited for. After that
// it is enough that its followers have replayed all of its ops.
const haltPatience = 20 * time.Millisecond

// Halting runs do while the other threads of a process stand at a rendezvous, so that its memory is
// alike in all replicas. Otherwise followers lag by any number of ops.
func (s *Set) Halting(p *Process, do func() error) error {
	if len(p.sets) == 1 && p == s.process {
		return do()
	}
	p.halters = append(p.halters, s)
	defer func() {
		p.halters = slices.DeleteFunc(p.halters, func(other *Set) bool { return other == s })
		p.WakeSets()
	}()
	deadline := time.Now().Add(haltPatience)
	var failed error
	err := s.Task.Poll(func() bool {
		halted := true
		for other := range p.sets {
			if other != s && other.IsMeeting() && !other.Task.Doomed() && failed == nil {
				failed = other.Summon()
				halted = halted && time.Now().After(deadline) && other.CaughtUp()
			}
		}
		return halted || failed != nil
	})
	if err = cmp.Or(err, failed); err != nil {
		return err
	}
	return do()
}

func (p *Process) wakeHalters() {
	for _, halter := range p.halters {
		halter.Task.Wake()
	}
}

func (s *Set) mayRun() bool {
	return len(s.process.halters) == 0 || slices.Contains(s.process.halters, s)
}

// IsWanted reports whether a signal, or another set, waits for this one's next rendezvous.
func (s *Set) IsWanted() bool { return s.attention || s.phase != Gathering || !s.mayRun() }

// AwaitLeave waits until no other set needs this one to stay at its rendezvous.
func (s *Set) AwaitLeave() error {
	if !s.mayRun() {
		s.FlushInline()
	}
	return s.Task.WaitUntil(s.mayRun)
}

// LastAct runs what ends all threads of the process. What they leave in memory that other processes
// share must be alike in all replicas.
func (s *Set) LastAct(do func() error) error {
	if !s.process.SharesMemory() {
		return do()
	}
	return s.Halting(s.process, do)
}

// Die is LastAct for what ends the process itself.
func (s *Set) Die(kill func() error) error {
	return s.LastAct(func() error {
		s.process.ending = true
		return kill()
	})
}
