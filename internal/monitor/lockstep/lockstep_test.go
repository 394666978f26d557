package lockstep_test

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/lockstep"
	"tandem/internal/monitor/monitortest"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// fake is a replica that makes some sync ops, stops a few times for nothing, and then arrives.
type fake struct {
	goal          replica.Arrival
	goalOps       agent.Count
	idleStops     int
	neverArrives  bool
	unanswered    bool
	arrival       replica.Arrival
	ops           agent.Count
	stopped       bool
	timesReleased int
}

func (f *fake) Arrival() *replica.Arrival { return &f.arrival }
func (f *fake) HasNews() bool             { return f.stopped }
func (f *fake) Ops() agent.Count          { return f.ops }
func (f *fake) IsUnanswered() bool        { return f.unanswered }
func (f *fake) isRunning() bool           { return f.arrival.Reason == replica.Running }

func (f *fake) Proceed() error {
	f.arrival, f.timesReleased = replica.Arrival{}, f.timesReleased+1
	return nil
}

func (f *fake) TakeNews() error {
	if f.stopped && f.idleStops == 0 && f.ops == f.goalOps {
		f.arrival = f.goal
	} else if f.stopped {
		f.idleStops = max(f.idleStops-1, 0)
	}
	f.stopped = false
	return nil
}

// set stands for all that is around the replicas.
type set struct {
	t          *testing.T
	threads    []*fake
	leaderHere bool
	awaited    bool
	breaking   bool
}

func (s *set) LeaderLeaves()   { s.leaderHere, s.awaited = false, false }
func (s *set) LeaderGoesOn()   { s.LeaderLeaves() }
func (s *set) AwaitFollowers() { s.awaited = true }
func (s *set) Due() bool       { return s.breaking }

func (s *set) LeaderArrived() {
	if s.leaderHere = true; s.threads[0].isRunning() {
		s.t.Error("the followers were told of a leader that had not arrived")
	}
}

func (s *set) Break() error {
	s.breaking = false
	for _, f := range s.threads {
		f.arrival = replica.Arrival{Reason: replica.ForSignal}
	}
	return nil
}

const apart = 1 << 32

type addresses struct{ calls.Addresses }

func (addresses) Same(leaders mem.Addr, replica int, own mem.Addr) bool {
	return own == leaders.Add(uint64(replica)*apart)
}

var errWaiting = errors.New("the rendezvous is still waiting")

// meet releases and gathers the set, while its threads move in a random order. A follower replays only
// the ops that the leader has made, and arrives after it has made all of those that it knows of.
func (s *set) meet(random *rand.Rand) (reason replica.Reason, err error) {
	tasks := task.NewScheduler()
	own := tasks.NewTask()
	r := lockstep.New(own, s.threads, s, s, nil, lockstep.NoLead{})
	err = errWaiting
	own.Start(func() {
		if failed := r.Release(); failed != nil {
			err = failed
		} else {
			reason, err = r.Gather(addresses{})
		}
	})
	for tasks.RunReady(); err == errWaiting; {
		var moves []func()
		for i, f := range s.threads {
			switch {
			case !f.isRunning() || f.stopped:
			case f.ops < f.goalOps && (i == 0 || f.ops < s.threads[0].ops):
				moves = append(moves, func() { f.ops++ })
			case f.ops == f.goalOps && !f.neverArrives:
				moves = append(moves, func() { f.stopped = true; own.Wake() })
			}
		}
		if len(moves) > 0 {
			moves[random.IntN(len(moves))]()
		}
		if len(moves) <= 1 || random.IntN(2) == 0 {
			tasks.RunReady()
		}
		if len(moves) == 0 && err == errWaiting && !slices.ContainsFunc(s.threads, (*fake).HasNews) && s.isStill() {
			return 0, cmp.Or(r.CheckCounts(), err)
		}
	}
	return reason, err
}

// isStill reports whether no thread can arrive.
func (s *set) isStill() bool {
	return !slices.ContainsFunc(s.threads, func(f *fake) bool { return f.isRunning() && f.ops == f.goalOps && !f.neverArrives })
}

func decode(t *testing.T, code ...byte) x86.Inst {
	in, err := x86.Bits64.Decode(code)
	if err != nil {
		t.Fatal(err)
	}
	return in
}

// honest returns replicas that agree on an arrival that the seed chooses.
func honest(t *testing.T, random *rand.Rand) *set {
	s := &set{t: t}
	reason := []replica.Reason{replica.ForCall, replica.ForInput, replica.ForFault, replica.ForSignal, replica.ForDone}[random.IntN(5)]
	ops, wild := agent.Count(random.IntN(6)), random.IntN(2) == 0
	for r := range uint64(2 + random.IntN(4)) {
		goal := replica.Arrival{Reason: reason, Call: sys.Write, At: mem.Addr(0x1000 + r*apart), Input: decode(t, 0x0f, 0x31),
			Fault: tracee.Siginfo{Signo: int32(unix.SIGSEGV), Code: 1, Subject: 0x2000 + r*apart}}
		if wild {
			goal.Fault.Subject = 0x4141414141414141
		}
		s.threads = append(s.threads, &fake{goal: goal, goalOps: ops, idleStops: random.IntN(3)})
	}
	return s
}

func TestHonestReplicasMeetInAnyOrder(t *testing.T) {
	monitortest.EachSeed(t, 500, func(t *testing.T, seed uint64) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := honest(t, random)
		if reason, err := s.meet(random); err != nil || reason != s.threads[0].goal.Reason {
			t.Fatalf("got reason %d and error %v, want reason %d", reason, err, s.threads[0].goal.Reason)
		}
		for r, f := range s.threads {
			if f.isRunning() || f.timesReleased != 1 {
				t.Errorf("replica %d: running = %t after %d releases", r, f.isRunning(), f.timesReleased)
			}
		}
		if !s.leaderHere {
			t.Error("the followers were never told that the leader had arrived")
		}
	})
}

func TestAFollowerThatDiffersIsNamed(t *testing.T) {
	type change func(t *testing.T, f *fake)
	byReason := map[replica.Reason][]change{
		replica.ForCall: {func(_ *testing.T, f *fake) { f.goal.Call = sys.Read }},
		replica.ForInput: {
			func(_ *testing.T, f *fake) { f.goal.At++ },
			func(t *testing.T, f *fake) { f.goal.Input = decode(t, 0x0f, 0xc7, 0xf0) }},
		replica.ForFault: {
			func(_ *testing.T, f *fake) { f.goal.At++ },
			func(_ *testing.T, f *fake) { f.goal.Fault.Subject++ },
			func(_ *testing.T, f *fake) { f.goal.Fault.Code++ },
			func(_ *testing.T, f *fake) { f.goal.Fault.Signo = int32(unix.SIGBUS) }},
	}
	always := []change{
		func(_ *testing.T, f *fake) { f.goal.Reason = f.goal.Reason%replica.ForDone + 1 },
		func(_ *testing.T, f *fake) { f.goal.Reason = replica.WrongSite },
		func(_ *testing.T, f *fake) { f.goalOps-- },
	}
	monitortest.EachSeed(t, 1000, func(t *testing.T, seed uint64) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := honest(t, random)
		for _, f := range s.threads {
			f.goalOps++
		}
		odd, changes := 1+random.IntN(len(s.threads)-1), slices.Concat(always, byReason[s.threads[0].goal.Reason])
		changes[random.IntN(len(changes))](t, s.threads[odd])
		if _, err := s.meet(random); err != replica.Parted(odd) {
			t.Fatalf("got %v, want %v", err, replica.Parted(odd))
		}
	})
}

func TestPartingIsFoundWithoutTheLeader(t *testing.T) {
	for _, goal := range []fake{{goal: replica.Arrival{Reason: replica.WrongCall}, goalOps: 2}, {goal: replica.Arrival{Reason: replica.ForCall}, goalOps: 1}} {
		monitortest.EachSeed(t, 50, func(t *testing.T, seed uint64) {
			follower := goal
			s := &set{t: t, threads: []*fake{{goalOps: 2, neverArrives: true}, &follower}}
			if _, err := s.meet(rand.New(rand.NewPCG(seed, 0))); err != replica.Parted(1) {
				t.Fatalf("got %v, want %v", err, replica.Parted(1))
			}
		})
	}
}

func TestTheLeaderWaitsForEveryFollower(t *testing.T) {
	call := replica.Arrival{Reason: replica.ForCall}
	s := &set{t: t, threads: []*fake{{goal: call}, {goal: call}, {neverArrives: true}}}
	if _, err := s.meet(rand.New(rand.NewPCG(1, 0))); err != errWaiting || !s.leaderHere || !s.awaited {
		t.Errorf("got %v; the followers know of the leader: %t; are awaited: %t", err, s.leaderHere, s.awaited)
	}
}

func TestABreakerFetchesThreadsThatNeverCome(t *testing.T) {
	s := &set{t: t, threads: []*fake{{neverArrives: true}, {neverArrives: true}}, breaking: true}
	if reason, err := s.meet(rand.New(rand.NewPCG(1, 0))); err != nil || reason != replica.ForSignal {
		t.Errorf("got reason %d and error %v", reason, err)
	}
}

func TestNoneIsReleasedWhileOneIsUnanswered(t *testing.T) {
	s := &set{t: t, threads: []*fake{{}, {unanswered: true}}}
	if _, err := s.meet(rand.New(rand.NewPCG(1, 0))); err == nil || err == errWaiting || s.threads[0].timesReleased > 0 {
		t.Errorf("got %v, and the leader was released %d times", err, s.threads[0].timesReleased)
	}
}
