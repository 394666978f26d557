package monitor

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/tracee"
)

// turn is the serial agent: of the threads in a space, only the holder runs the program. The
// turn moves only at a rendezvous, so every replica switches at the same point, and no site
// has to be known.
type turn struct {
	holder *set
	since  time.Time
	queue  []*set
}

// timeSlice is how long a thread whose calls never wait keeps the turn from others.
const timeSlice = 2 * time.Millisecond

func (s *set) isSerial() bool { return s.home != nil && s.home.agent == agent.Serial }

// turn returns the turn that the set's thread needs.
func (s *set) turn() *turn {
	if s.home.turnShared {
		return &s.m.sharing.turn
	}
	return &s.home.turn
}

// shareTurn makes a space that has begun to share memory take turns with all others that do, since
// processes can race there as threads do.
func (s *set) shareTurn() {
	sp := s.home
	if !s.isSerial() || !sp.shares || sp.turnShared || sp.turn.holder != s && sp.turn.holder != nil {
		return
	}
	common := &s.m.sharing.turn
	common.queue = append(common.queue, sp.turn.queue...)
	sp.turn, sp.turnShared = turn{}, true
	if common.holder == nil {
		common.advance()
	}
}

// contested reports whether other threads wait for this one's turn to end.
func (s *set) contested() bool {
	return s.isSerial() && s.turn().holder == s && len(s.turn().queue) > 0
}

// rotate makes sure that the set has the turn, after letting others go first if that is due.
func (s *set) rotate() error {
	s.shareTurn()
	if s.contested() && (s.leader().arrival == forSignal || time.Since(s.turn().since) > timeSlice) {
		s.passTurn()
	}
	if s.isSerial() && s.turn().holder != s {
		if err := s.takeTurn(); err != nil {
			return err
		}
		s.probe = s.probe || s.signalWaiting()
	}
	return nil
}

func (s *set) takeTurn() error {
	if !s.isSerial() || s.turn().holder == s {
		return nil
	}
	t := s.turn()
	t.queue = append(t.queue, s)
	if t.holder == nil {
		t.advance()
	} else {
		t.holder.watchLoop()
	}
	return s.waitUntil(func() bool { return s.turn().holder == s })
}

func (s *set) passTurn() {
	if s.isSerial() && s.turn().holder == s {
		s.turn().advance()
	}
}

func (t *turn) advance() {
	t.holder, t.since = nil, time.Now()
	if len(t.queue) > 0 {
		t.holder = t.queue[0]
		t.queue = slices.Delete(t.queue, 0, 1)
		t.holder.wake()
	}
}

func (s *set) leaveQueue() {
	t := s.turn()
	t.queue = slices.DeleteFunc(t.queue, func(other *set) bool { return other == s })
	s.passTurn()
}

// mayWait reports whether the current call could wait for another thread, or asks to.
func (s *set) mayWait() bool {
	switch made := &s.calls[0]; made.Nr {
	case unix.SYS_SCHED_YIELD, unix.SYS_NANOSLEEP, unix.SYS_CLOCK_NANOSLEEP:
		return true
	case unix.SYS_FUTEX:
		command := made.Args[1] &^ tracee.FutexPrivate
		return command != tracee.FutexWake && command != tracee.FutexWakeBitset
	}
	return s.row.Class != calls.Local
}
