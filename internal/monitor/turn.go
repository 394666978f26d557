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

	last    *set      // the latest holder
	moved   time.Time // when that took over from another
	asked   uint64    // how often a thread has joined the queue
	gaveWay time.Time // when a holder last made way for a thread that it woke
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
	s.unload()
	t := s.turn()
	t.queue = append(t.queue, s)
	if t.asked++; t.holder == nil {
		t.advance()
	} else {
		t.holder.wake()
		t.holder.watchLoop()
	}
	return s.waitUntil(func() bool { return s.turn().holder == s })
}

func (s *set) passTurn() {
	if s.isSerial() && s.turn().holder == s {
		s.turn().advance()
	}
}

// giveWay lets a thread that the holder has just woken go next. Otherwise the turn might move only
// at calls that are made under a lock, and those who wait for the lock would never find it free.
// The woken thread asks for the turn once its own call has returned, which is after asked.
func (s *set) giveWay(asked uint64) error {
	t := s.turn()
	if time.Since(t.gaveWay) < timeSlice {
		return nil
	}
	deadline := time.Now().Add(fastWatch)
	if err := s.poll(func() bool { return t.asked != asked || time.Now().After(deadline) }); err != nil {
		return err
	}
	if last := len(t.queue) - 1; last >= 0 && t == s.turn() {
		t.queue = append(t.queue[last:], t.queue[:last]...)
		s.passTurn()
	}
	t.gaveWay = time.Now()
	return nil
}

func (t *turn) advance() {
	t.holder, t.since = nil, time.Now()
	if len(t.queue) > 0 {
		t.holder = t.queue[0]
		t.queue = slices.Delete(t.queue, 0, 1)
		t.holder.wake()
		if t.holder != t.last {
			t.last, t.moved = t.holder, t.since
		}
	}
}

func (s *set) leaveQueue() {
	t := s.turn()
	t.queue = slices.DeleteFunc(t.queue, func(other *set) bool { return other == s })
	s.passTurn()
}

// mayWait reports whether the current call could wait for another thread, or asks to.
func (s *set) mayWait() bool {
	switch s.calls[0].Nr {
	case unix.SYS_SCHED_YIELD, unix.SYS_NANOSLEEP, unix.SYS_CLOCK_NANOSLEEP:
		return true
	case unix.SYS_FUTEX:
		return !s.wakes()
	}
	return s.row.Class != calls.Local
}

func (s *set) wakes() bool {
	command := s.calls[0].Args[1] &^ tracee.FutexPrivate
	return s.calls[0].Nr == unix.SYS_FUTEX && (command == tracee.FutexWake || command == tracee.FutexWakeBitset)
}
