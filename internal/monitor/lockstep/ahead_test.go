package lockstep_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/lockstep"
	"tandem/internal/monitor/monitortest"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
)

// caller is a replica that makes a list of calls.
type caller struct {
	fake
	calls []calls.Number
	next  int
}

func (c *caller) Proceed() error {
	if !c.isRunning() {
		c.next++
	}
	return c.fake.Proceed()
}

func (c *caller) TakeNews() error {
	c.goal = replica.Arrival{Reason: replica.ForCall, Call: c.calls[c.next]}
	return c.fake.TakeNews()
}

// leading is a set whose leader may go ahead with anything but a write.
type leading struct {
	set
	callers []*caller
	most    int
	served  int // the leader's calls that it has had, alone or at a rendezvous
	met     int
	ahead   int
}

func (l *leading) LeaderArrived() {}

func (l *leading) Serve() (bool, error) {
	if l.callers[0].arrival.Call == sys.Write || l.served-l.met == l.most {
		return false, nil
	}
	l.served++
	l.ahead++
	return true, nil
}

func (l *leading) IsBehind(index int) bool { return index > 0 && l.callers[index].next < l.served }

func (l *leading) Replay(index int) error {
	if c := l.callers[index]; c.arrival.Call != l.callers[0].calls[c.next] {
		return replica.Parted(index)
	}
	return nil
}

func (l *leading) Stay(int) {}

func (l *leading) Replayed() error { return nil }

// run takes the set to its last call, or to an error. Followers replay some inputs without the monitor.
func (l *leading) run(random *rand.Rand) error {
	tasks, result := task.NewScheduler(), errWaiting
	own := tasks.NewTask()
	r, wanted := lockstep.New(own, l.callers, l, l, nil, l), l.callers[0].calls
	own.Start(func() {
		var err error
		for err == nil && l.served < len(wanted) {
			if err = r.Release(); err == nil {
				_, err = r.Gather(addresses{})
			}
			if err == nil && slices.ContainsFunc(l.callers, func(c *caller) bool { return c.next != l.served }) {
				l.t.Errorf("call %d was made before every replica had come to it", l.served)
			}
			if err == nil {
				l.served++
				l.met = l.served
			}
		}
		result = err
	})
	for step := 0; result == errWaiting && step < 10_000; step++ {
		i := random.IntN(len(l.callers))
		switch c := l.callers[i]; {
		case !c.isRunning() || c.stopped:
		case l.IsBehind(i) && c.calls[c.next] == wanted[c.next] && random.IntN(4) > 0:
			c.next++
		default:
			c.stopped = true
			own.Wake()
		}
		if random.IntN(3) > 0 {
			tasks.RunReady()
		}
	}
	return result
}

func newLeading(t *testing.T, random *rand.Rand) *leading {
	l, list := &leading{set: set{t: t}, most: 1 + random.IntN(8)}, []calls.Number{}
	for range 30 {
		list = append(list, []calls.Number{sys.Read, sys.Read, sys.Fstat, sys.Openat, sys.Write}[random.IntN(5)])
	}
	for range 2 + random.IntN(3) {
		l.callers = append(l.callers, &caller{calls: append(slices.Clone(list), sys.Write)})
	}
	return l
}

func TestEffectsMeetThoughTheLeaderGoesAhead(t *testing.T) {
	ahead := 0
	monitortest.EachSeed(t, 300, func(t *testing.T, seed uint64) {
		random := rand.New(rand.NewPCG(seed, 0))
		l := newLeading(t, random)
		if err := l.run(random); err != nil {
			t.Fatal(err)
		}
		ahead += l.ahead
	})
	if ahead == 0 {
		t.Error("the leader was never ahead")
	}
}

func TestNoEffectFollowsAnInputThatDiffers(t *testing.T) {
	monitortest.EachSeed(t, 500, func(t *testing.T, seed uint64) {
		random := rand.New(rand.NewPCG(seed, 0))
		l := newLeading(t, random)
		odd, at := l.callers[random.IntN(len(l.callers))], random.IntN(len(l.callers[0].calls)-1)
		odd.calls[at] = sys.Lseek
		if _, parted := l.run(random).(replica.Parted); !parted || l.met > at || l.served > l.met+l.most {
			t.Fatalf("call %d differs; parted: %t, after meeting at %d calls and serving %d", at, parted, l.met, l.served)
		}
	})
}
