package turns_test

import (
	"math/rand/v2"
	"testing"

	"tandem/internal/guest"
	"tandem/internal/monitor/monitortest"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
	"tandem/internal/monitor/turns"
)

type space struct{ shares bool }

func (*space) IsSerial() bool { return true }
func (*space) Members() int   { return 2 }
func (s *space) Shares() bool { return s.shares }

// Threads of two spaces that share memory run, wait in calls and are killed in a random order.
func TestOneThreadRunsAtATimeAndEachGetsItsTurn(t *testing.T) {
	const threads, rounds = 6, 10
	monitortest.EachSeed(t, 200, func(t *testing.T, seed uint64) {
		random, run := rand.New(rand.NewPCG(seed, 0)), &replica.Run{Tasks: task.NewScheduler()}
		var common turns.Turn
		circles := []*turns.Circle{turns.NewCircle(&space{true}, &common), turns.NewCircle(&space{true}, &common)}
		var sets []*replica.Set
		var paused []*bool
		running, finished := 0, 0
		for i := range threads {
			set := run.NewProcess(nil, guest.AMD64, nil).NewSet([]replica.Member{{Kernel: new(monitortest.Thread)}}, 0)
			turn, waiting := turns.NewThread(set, func() {}), new(bool)
			sets, paused = append(sets, set), append(paused, waiting)
			pause := func() error {
				*waiting = true
				return set.Task.WaitUntil(func() bool { return !*waiting })
			}
			turn.Join(circles[i%len(circles)])
			set.Task.Start(func() {
				defer func() { turn.Leave(); finished++ }()
				for range rounds {
					if _, err := turn.Rotate(); err != nil {
						return
					}
					if running++; running > 1 {
						t.Errorf("%d threads run at once", running)
					}
					err := pause() // It runs the program.
					if running--; err != nil {
						return
					}
					if turn.Pass(); pause() != nil { // It is inside a call.
						return
					}
				}
			})
		}
		for steps := 0; finished < threads; steps++ {
			if run.Tasks.RunReady(); steps > 100_000 {
				t.Fatalf("only %d of %d threads have finished", finished, threads)
			}
			if i := random.IntN(threads); random.IntN(200) == 0 {
				sets[i].Task.Doom()
			} else {
				*paused[i] = false
				sets[i].Task.Wake()
			}
		}
	})
}
