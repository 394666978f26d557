package monitor

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/tracee"
)

// haltPatience is how long a thread that makes no call and no sync op is waited for. After that
// it is enough that its followers have replayed all of its ops.
const haltPatience = 20 * time.Millisecond

// halting runs do while the other threads of a process stand at a rendezvous, so that its
// memory is alike in all replicas. Otherwise followers lag by any number of ops.
func (s *set) halting(p *process, do func() error) error {
	if len(p.sets) == 1 && p == s.process {
		return do()
	}
	p.halters = append(p.halters, s)
	defer func() {
		p.halters = slices.DeleteFunc(p.halters, func(other *set) bool { return other == s })
		for other := range p.sets {
			other.wake()
		}
	}()
	deadline := time.Now().Add(haltPatience)
	err := s.poll(func() bool {
		halted := true
		for other := range p.sets {
			if other != s && other.meeting && !other.doomed {
				other.summon()
				halted = halted && time.Now().After(deadline) && other.level()
			}
		}
		return halted
	})
	if err != nil {
		return err
	}
	return do()
}

// summon has a running leader stop at its next sync op or call, even if it is asleep in the agent.
func (s *set) summon() {
	if !s.inRoutine && s.leader().isRunning() && s.ring != nil {
		s.setAttention(true)
		_ = s.leader().tid.Interrupt() // If it is gone, nobody need wait for it.
	}
}

// poll is waitUntil for something that may come true without an event.
func (s *set) poll(done func() bool) error {
	s.polling = true
	defer func() { s.polling = false }()
	return s.waitUntil(func() bool {
		if done() {
			return true
		}
		s.m.hurry(fastWatch)
		return false
	})
}

// level reports whether the followers have replayed every op that the leader has made.
func (s *set) level() bool {
	return s.ring == nil || !slices.ContainsFunc(s.followers(), func(t *thread) bool { return s.ring.Done(t.replica) < s.ring.Done(0) })
}

// mayRun reports whether no other set needs this one to stay at its rendezvous.
func (s *set) mayRun() bool { return len(s.halters) == 0 || slices.Contains(s.halters, s) }

func (s *set) endMeeting() {
	s.meeting = false
	for _, halter := range s.halters {
		halter.wake()
	}
}

func (p *process) sharesMemory() bool { return p.space != nil && p.space.shares }

// lastAct runs what ends all threads of the process. What they leave in memory that other
// processes share must be alike in all replicas.
func (s *set) lastAct(do func() error) error {
	if !s.sharesMemory() {
		return do()
	}
	return s.halting(s.process, do)
}

// die has the leader end the process by calling kill.
func (s *set) die(kill func() error) error {
	return s.lastAct(func() error {
		s.ending = true
		return kill()
	})
}

// victim returns the process that the current call sends SIGKILL to, if it shares memory.
// No tracer sees that signal before it acts.
func (s *set) victim() *process {
	target, sig := s.calls[0].Args[0], s.calls[0].Args[1]
	switch s.calls[0].Nr {
	case unix.SYS_TGKILL:
		sig = s.calls[0].Args[2]
	case unix.SYS_KILL, unix.SYS_TKILL:
	default:
		return nil
	}
	if t := s.m.threads[tracee.TID(target)]; t != nil && unix.Signal(int32(sig)) == unix.SIGKILL && t.set.sharesMemory() {
		return t.set.process
	}
	return nil
}
