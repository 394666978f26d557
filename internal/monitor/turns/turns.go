// Package turns is the serial agent: of the threads in an address space, only the holder of its turn runs
// the program. The turn moves only at a rendezvous, so every replica switches at the same point, and no
// site has to be known.
package turns

import (
	"slices"
	"time"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
	"tandem/internal/tracee"
)

const (
	// timeSlice is how long a thread whose calls never wait keeps the turn from others.
	timeSlice = 2 * time.Millisecond
	// calmTurn is how long a thread must have had the turn to itself before it may wait at the gate,
	// where others would have to fetch it from.
	calmTurn = 20 * time.Millisecond
)

// Turn is the right to run. The zero value is free.
type Turn struct {
	holder *Thread
	since  time.Time
	queue  []*Thread

	last    *Thread   // the latest holder
	moved   time.Time // when that took over from another
	asked   Ticket
	gaveWay time.Time // when a holder last made way for a thread that it woke
}

// Ticket counts the times that a thread has joined the queue.
type Ticket uint64

func (t *Turn) advance() {
	t.holder, t.since = nil, time.Now()
	if len(t.queue) > 0 {
		t.holder = t.queue[0]
		t.queue = slices.Delete(t.queue, 0, 1)
		t.holder.set.Task.Wake()
		if t.holder != t.last {
			t.last, t.moved = t.holder, t.since
		}
	}
}

// Space is what matters here of an address space.
type Space interface {
	IsSerial() bool
	Shares() bool
	Members() int
}

// Circle is the threads of one space.
type Circle struct {
	space  Space
	turn   *Turn
	common *Turn
}

// NewCircle returns that of a space. Once that shares memory it takes the run's common turn with all
// others that do, since processes can race there as threads do.
func NewCircle(space Space, common *Turn) *Circle { return &Circle{space, new(Turn), common} }

// Thread is one set's part.
type Thread struct {
	set       *replica.Set
	circle    *Circle // nil between two spaces
	onContest func()
}

// NewThread returns that of a set. onContest is told when another starts to wait for its turn to end.
func NewThread(set *replica.Set, onContest func()) *Thread {
	return &Thread{set: set, onContest: onContest}
}

// Join puts the set in a circle.
func (s *Thread) Join(c *Circle) { s.circle = c }

// Leave takes it out.
func (s *Thread) Leave() {
	t := s.circle.turn
	t.queue = slices.DeleteFunc(t.queue, func(other *Thread) bool { return other == s })
	s.Pass()
	s.circle = nil
}

// IsSerial reports whether the set needs a turn.
func (s *Thread) IsSerial() bool { return s.circle != nil && s.circle.space.IsSerial() }

func (s *Thread) holds() bool { return s.IsSerial() && s.circle.turn.holder == s }

// IsContested reports whether other threads wait for this one's turn to end.
func (s *Thread) IsContested() bool { return s.holds() && len(s.circle.turn.queue) > 0 }

// IsDue reports whether it has had the turn for long enough to let them go first.
func (s *Thread) IsDue() bool { return s.IsContested() && time.Since(s.circle.turn.since) > timeSlice }

func (s *Thread) joinCommon() {
	c := s.circle
	if !s.IsSerial() || !c.space.Shares() || c.turn == c.common || c.turn.holder != s && c.turn.holder != nil {
		return
	}
	c.common.queue = append(c.common.queue, c.turn.queue...)
	if c.turn = c.common; c.common.holder == nil {
		c.common.advance()
	}
}

// Rotate makes sure that the set has the turn, after letting others go first if that is due. It reports
// whether the set had to ask for it.
func (s *Thread) Rotate() (asked bool, err error) {
	s.joinCommon()
	if s.IsDue() || s.IsContested() && s.set.Leader().Arrival().Reason == replica.ForSignal {
		s.Pass()
	}
	return s.IsSerial() && !s.holds(), s.Take()
}

// Take waits for the turn.
func (s *Thread) Take() error {
	if !s.IsSerial() || s.holds() {
		return nil
	}
	s.set.FlushInline()
	t := s.circle.turn
	t.queue = append(t.queue, s)
	if t.asked++; t.holder == nil {
		t.advance()
	} else {
		s.set.AnswerIsNear(false)
		t.holder.set.Task.Wake()
		t.holder.onContest()
	}
	return s.set.Task.WaitUntil(s.holds)
}

// Pass gives it up.
func (s *Thread) Pass() {
	if s.holds() {
		s.circle.turn.advance()
	}
}

// Ticket returns the present count, for GiveWay.
func (s *Thread) Ticket() Ticket { return s.circle.turn.asked }

// GiveWay follows a call. If that has woken a thread, that goes next. Otherwise the turn might move only
// at calls that are made under a lock, and those who wait for the lock would never find it free. The woken
// thread asks for the turn once its own call has returned, which is after the ticket was taken.
func (s *Thread) GiveWay(made *calls.Call, result calls.Result, before Ticket) error {
	t := s.circle.turn
	if result <= 0 || !s.IsSerial() || !wakes(made) || time.Since(t.gaveWay) < timeSlice {
		return nil
	}
	deadline := time.Now().Add(task.FastTick)
	if err := s.set.Task.Poll(func() bool { return t.asked != before || time.Now().After(deadline) }); err != nil {
		return err
	}
	if last := len(t.queue) - 1; last >= 0 && t == s.circle.turn {
		t.queue = append(t.queue[last:], t.queue[:last]...)
		s.Pass()
	}
	t.gaveWay = time.Now()
	return nil
}

// Reserved returns the kinds of call that the threads must not make in process.
func (s *Thread) Reserved() (kinds calls.Kinds) {
	if s.IsSerial() && (s.circle.space.Members() > 1 || s.circle.space.Shares()) {
		// Those are where the turn moves.
		if kinds = calls.Scheduling; time.Since(s.circle.turn.moved) < calmTurn {
			kinds |= calls.Transfers
		}
	}
	return kinds
}

// MayWait reports whether a call could wait for another thread, or asks to. The turn moves on during such a call.
func MayWait(row *calls.Row, made *calls.Call) bool {
	switch made.Nr {
	case sys.SchedYield, sys.Nanosleep, sys.ClockNanosleep:
		return true
	case sys.Futex:
		return !wakes(made)
	}
	return row.Class != calls.Local
}

func wakes(made *calls.Call) bool {
	command := made.Args[1] &^ tracee.FutexPrivate
	return made.Nr == sys.Futex && (command == tracee.FutexWake || command == tracee.FutexWakeBitset)
}
