package replica

import (
	"fmt"
	"slices"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/monitor/task"
	"tandem/internal/tracee"
)

// Handler deals with the stops that nobody has asked for.
type Handler interface {
	// Sort takes a stop of a thread that was running the program. The thread arrives, or goes on.
	Sort(Stopped) error
	// Absorb takes a stop that concerns no other replica, and lets the thread go on.
	Absorb(Stopped, tracee.Motion) error
	// HasErrand reports whether a thread that has posted one of agent.ErrandCalls can be served by an errand.
	HasErrand(*Thread) bool
	// IsCondemned reports whether a signal will kill the process as soon as the threads go on.
	IsCondemned() bool
}

// Phase is what a set is doing.
type Phase uint8

// The phases.
const (
	Parked    Phase = iota // the monitor is at work on it
	Gathering              // its threads run the program, or wait for each other
	Routine                // likewise, but they run a routine of the monitor's
	Stopping               // some that had posted their call are on their way to a stop
	OnErrands              // or are making a call at their gates
	Calling                // its leader is inside a call that may wait
)

// Set is a thread set: one thread of the program, in all replicas.
type Set struct {
	Task *task.Task

	threads []*Thread // by replica
	process *Process
	handler Handler
	number  int
	phase   Phase
	rounds  uint64

	ring      *agent.Ring
	attention bool // the leader will stop at its next sync op
	terms

	mask    tracee.SignalSet
	muted   bool
	shunned tracee.SignalSet // are blocked too, during one call

	brokenWait *calls.Args // of one at the gate that the monitor has broken into, and that the kernel could resume
}

// Member is one thread of a new set.
type Member struct {
	ID     tracee.TID
	Kernel Kernel
}

// NewSet adds a set to the process, with a member for each replica.
func (p *Process) NewSet(members []Member, mask tracee.SignalSet) *Set {
	p.born++
	s := &Set{Task: p.run.Tasks.NewTask(), process: p, number: p.born, mask: mask}
	for index, m := range members {
		s.threads = append(s.threads, &Thread{id: m.ID, index: index, kernel: m.Kernel, set: s, regs: p.abi.Regs()})
	}
	p.sets[s] = struct{}{}
	return s
}

// Handle says who takes the set's stops. It must be called before any is waited for.
func (s *Set) Handle(h Handler) { s.handler = h }

// IsCondemned is that of its handler.
func (s *Set) IsCondemned() bool { return s.handler.IsCondemned() }

// Process returns the one that the set belongs to.
func (s *Set) Process() *Process { return s.process }

// Number counts the set within its process, from 1.
func (s *Set) Number() int { return s.number }

// Threads returns them by replica.
func (s *Set) Threads() []*Thread { return s.threads }

// Leader returns the first.
func (s *Set) Leader() *Thread { return s.threads[0] }

// Followers returns the rest.
func (s *Set) Followers() []*Thread { return s.threads[1:] }

// Trace logs one rendezvous.
func (s *Set) Trace(event string) { s.process.run.Record.Log(s.process.pids[0], s.number, event) }

// Phase returns what the set is doing.
func (s *Set) Phase() Phase { return s.phase }

// IsMeeting reports whether the set waits for some thread to come to a rendezvous.
func (s *Set) IsMeeting() bool { return s.phase != Parked && s.phase != Calling }

// Rounds counts the times that the set has gathered.
func (s *Set) Rounds() uint64 { return s.rounds }

// During runs do with the set, which must be Parked, in another phase.
func (s *Set) During(phase Phase, do func() error) error {
	s.phase = phase
	defer func() {
		if s.IsMeeting() {
			s.process.wakeHalters()
		}
		s.phase = Parked
	}()
	err := do()
	if phase == Gathering || phase == Routine {
		s.rounds++
	}
	return err
}

// Locked runs do with the lock of the set's address space held.
func (s *Set) Locked(do func() error) error { return s.Task.Holding(s.process.space.Lock(), do) }

// Answer gives every replica the same result for its call.
func (s *Set) Answer(result calls.Result) {
	for _, t := range s.threads {
		t.Answer(result)
	}
}

// CaughtUp reports whether the followers have replayed every op that the leader has made.
func (s *Set) CaughtUp() bool {
	return !slices.ContainsFunc(s.Followers(), func(t *Thread) bool { return t.Ops() < s.Leader().Ops() })
}

// Dying reports whether the set's threads are being killed. Whatever goes wrong with those is no finding.
func (s *Set) Dying() bool {
	return s.Task.Doomed() || s.process.ending || slices.ContainsFunc(s.threads, func(t *Thread) bool { return t.id.Dying() })
}

// Parted is a thread that has not come for what the others have, by the number of its replica.
type Parted int

func (p Parted) Error() string { return fmt.Sprintf("replica %d has parted from the others", int(p)) }
