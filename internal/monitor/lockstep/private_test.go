package lockstep_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"tandem/internal/agent"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/lockstep"
	"tandem/internal/monitor/monitortest"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
)

// A step of a script is a sync op, a write, or else a private call for that many pages.
type step int

const syncOp, write step = -1, -2

// scripted is a replica that takes some steps.
type scripted struct {
	script   []step
	arrival  replica.Arrival
	news     *replica.Arrival
	ops      agent.Count
	answered bool
}

func (f *scripted) Arrival() *replica.Arrival { return &f.arrival }
func (f *scripted) HasNews() bool             { return f.news != nil }
func (f *scripted) Ops() agent.Count          { return f.ops }
func (f *scripted) IsUnanswered() bool        { return f.arrival.Reason == replica.ForCall && !f.answered }

func (f *scripted) TakeNews() error {
	f.arrival, f.news = *f.news, nil
	return nil
}

func (f *scripted) Proceed() error {
	if f.answered {
		f.script = f.script[1:]
	}
	f.arrival, f.answered = replica.Arrival{}, false
	return nil
}

// allocating is a set of those.
type allocating struct {
	set
	scripts []*scripted
	apart   bool
	met     int // private calls that all made together
}

func (a *allocating) LeaderArrived() { a.leaderHere = true }
func (a *allocating) Meet() bool     { return !a.apart }

func (a *allocating) Alike() bool {
	return !slices.ContainsFunc(a.scripts, func(f *scripted) bool { return f.script[0] != a.scripts[0].script[0] })
}

func (a *allocating) Serve(index int) error {
	if f := a.scripts[index]; f.script[0] < 0 {
		a.t.Errorf("replica %d was served alone at step %d", index, f.script[0])
	}
	a.apart, a.scripts[index].answered = true, true
	return nil
}

// move lets a replica take its next step, and reports whether it could.
func (a *allocating) move(index int, own *task.Task) bool {
	f := a.scripts[index]
	switch {
	case f.arrival.Reason != replica.Running || f.news != nil:
		return false
	case f.script[0] == write:
		f.news = &replica.Arrival{Reason: replica.ForCall, Call: sys.Write}
	case f.script[0] != syncOp:
		f.news = &replica.Arrival{Reason: replica.ForCall, Call: sys.Brk, Private: true}
	case index == 0 || f.ops < a.scripts[0].ops:
		f.ops, f.script = f.ops+1, f.script[1:]
		return true
	case a.leaderHere:
		f.news = &replica.Arrival{Reason: replica.NoRecord}
	default:
		return false
	}
	own.Wake()
	return true
}

// run takes the replicas to their write, in a random order.
func (a *allocating) run(random *rand.Rand) error {
	tasks, result := task.NewScheduler(), errWaiting
	own := tasks.NewTask()
	r := lockstep.New(own, a.scripts, a, a, a, lockstep.NoLead{})
	own.Start(func() {
		err := r.Release()
		for err == nil {
			if _, err = r.Gather(addresses{}); err != nil || a.scripts[0].arrival.Call == sys.Write {
				break
			}
			for _, f := range a.scripts {
				f.answered = true
			}
			a.met++
			err = r.Release()
		}
		result = err
	})
	for tasks.RunReady(); result == errWaiting; {
		moved := slices.ContainsFunc(random.Perm(len(a.scripts)), func(index int) bool { return a.move(index, own) })
		if !moved && !slices.ContainsFunc(a.scripts, (*scripted).HasNews) {
			if !r.IsOutOfStep() {
				break
			}
			own.Wake() // The watchdog's part.
		}
		if !moved || random.IntN(2) == 0 {
			tasks.RunReady()
		}
	}
	return result
}

// drawScript returns some sync ops and then a write, with private calls anywhere between them.
func drawScript(random *rand.Rand, ops int) []step {
	script := slices.Repeat([]step{syncOp}, ops)
	for range random.IntN(5) {
		script = slices.Insert(script, random.IntN(len(script)+1), step(random.IntN(2)))
	}
	return append(script, write)
}

func TestPrivateCallsThatAreAlikeAllMeet(t *testing.T) {
	monitortest.EachSeed(t, 500, func(t *testing.T, seed uint64) {
		random, a := rand.New(rand.NewPCG(seed, 0)), &allocating{set: set{t: t}}
		ops := random.IntN(5)
		script := drawScript(random, ops)
		for range 2 + random.IntN(3) {
			a.scripts = append(a.scripts, &scripted{script: script})
		}
		if err := a.run(random); err != nil || a.apart || a.met != len(script)-ops-1 {
			t.Errorf("%v: got %v after %d meetings; apart: %t", script, err, a.met, a.apart)
		}
	})
}

func TestPrivateCallsNeitherPartReplicasNorHideAParting(t *testing.T) {
	monitortest.EachSeed(t, 3000, func(t *testing.T, seed uint64) {
		random, a := rand.New(rand.NewPCG(seed, 0)), &allocating{set: set{t: t}}
		ops := 1 + random.IntN(4)
		for range 2 + random.IntN(3) {
			a.scripts = append(a.scripts, &scripted{script: drawScript(random, ops)})
		}
		var want error
		if odd := random.IntN(len(a.scripts)); odd > 0 && random.IntN(2) == 0 {
			a.scripts[odd].script, want = drawScript(random, ops+2*random.IntN(2)-1), replica.Parted(odd)
		}
		if err := a.run(random); err != want {
			t.Errorf("got %v, want %v", err, want)
		}
	})
}
