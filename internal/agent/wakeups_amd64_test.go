package agent

import (
	"slices"
	"testing"
)

// The leader's threads use one word, each when the one before has finished. The follower's first thread
// starts last, so that the others sleep through the ticks of all before them.
func TestATickWakesOnlyTheThreadWhoseTurnItIs(t *testing.T) {
	const threads, ops, sleepsOfThread = 30, 4000, 20
	w := newWorld(t, SecureWoC, 2, slices.Repeat([]script{make(script, ops)}, threads))
	after := func(replica, thread, leaders int) {
		w.holdBack(replica, thread, w.done(0, leaders), w.done(0, leaders))
	}
	for thread := 1; thread < threads; thread++ {
		after(0, thread, thread-1)
		after(1, thread, thread)
	}
	after(1, 0, threads-1)
	if sleeps := w.run(buildDriver(t)); sleeps > threads*sleepsOfThread {
		t.Errorf("%d threads slept %d times", threads, sleeps)
	}
}
