package signals_test

import (
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/monitortest"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

const realTime = tracee.FirstRealTime + 8

var (
	compute = monitortest.Instruction{}
	syncOp  = monitortest.Instruction{SyncOp: true}
	getpid  = monitortest.Calling(sys.Getpid)
)

func only(sig unix.Signal) tracee.SignalSet { return tracee.SignalSet(0).With(sig) }

// serve runs the program, and returns the signals that the leader took. Every follower must have taken
// the same, at the same points and with the same frames.
func serve(t *testing.T, r *monitortest.Rig) []monitortest.Taken {
	t.Helper()
	if err := r.Serve(); err != nil {
		t.Fatal(err)
	}
	for _, follower := range r.Threads[1:] {
		if !slices.Equal(follower.Taken, r.Leader().Taken) {
			t.Fatalf("replica %d took\n%+v, but the leader\n%+v", follower.Index(), follower.Taken, r.Leader().Taken)
		}
		if !slices.Equal(follower.Results, r.Leader().Results) {
			t.Fatalf("replica %d got %v, but the leader %v", follower.Index(), follower.Results, r.Leader().Results)
		}
	}
	return r.Leader().Taken
}

// sendOnce sends the leader a signal when it is about to run an instruction.
func sendOnce(r *monitortest.Rig, before int, sig unix.Signal) {
	sent := false
	r.BeforeStep = func() {
		if !sent && r.Leader().Steps() == before {
			sent = true
			r.Leader().Send(sig, 0)
		}
	}
}

func TestEveryReplicaTakesEachSignalAtTheSamePoint(t *testing.T) {
	atSyncOps, atCalls, nested := 0, 0, 0
	monitortest.EachSeed(t, 600, func(t *testing.T, seed uint64) {
		r := monitortest.NewRandomRig(t, seed, calls.Strict)
		r.Program = []monitortest.Instruction{monitortest.Catching(unix.SIGUSR1, 0), monitortest.Catching(realTime, 0)}
		first := len(r.Program) + 1
		choices := []monitortest.Instruction{compute, compute, syncOp, syncOp, getpid, monitortest.Blocking(0), monitortest.Blocking(only(realTime))}
		for range 40 {
			r.Program = append(r.Program, choices[r.Random.IntN(len(choices))])
		}
		last := len(r.Program)
		r.Program = append(r.Program, monitortest.Blocking(0), getpid, getpid, getpid)

		var values []uint64
		lastStandard := -1
		r.BeforeStep = func() {
			if at := r.Leader().Steps(); at < first || at > last || len(values) > 20 {
				return
			}
			switch r.Random.IntN(60) {
			case 0:
				values = append(values, uint64(len(values)))
				r.Leader().Send(realTime, values[len(values)-1])
			case 1:
				lastStandard = len(r.Leader().Taken)
				r.Leader().Send(unix.SIGUSR1, 0)
			case 2:
				r.Leader().Send(unix.SIGCHLD, 0)
			case 3:
				r.Threads[1].Send(unix.SIGUSR1, 99) // Only the leader's count.
			}
		}
		taken := serve(t, r)

		var got []uint64
		for _, entry := range taken {
			switch {
			case entry.Signal == realTime:
				got = append(got, entry.Value)
			case entry.Signal != unix.SIGUSR1 || entry.Value != 0:
				t.Errorf("took %+v, which was ignored, or sent to a follower", entry)
			}
			if entry.Outer.Has(entry.Signal) {
				t.Errorf("took %+v while it was blocked", entry)
			}
			switch {
			case entry.Depth > 0:
				nested++
			case r.Program[entry.Steps-1].Call != nil:
				atCalls++
			case r.Program[entry.Steps].SyncOp:
				atSyncOps++
			case r.Program[entry.Steps].Call == nil:
				t.Errorf("took %+v between two instructions that only compute", entry)
			}
		}
		if !slices.Equal(got, values) {
			t.Errorf("real-time signals came with the values %v, want %v", got, values)
		}
		if lastStandard >= 0 && !slices.ContainsFunc(taken[lastStandard:], func(entry monitortest.Taken) bool { return entry.Signal == unix.SIGUSR1 }) {
			t.Error("the last SIGUSR1 was lost")
		}
		if mask := r.Leader().Blocked(); mask != 0 {
			t.Errorf("the leader was left blocking %#x", mask)
		}
	})
	if atSyncOps == 0 || atCalls == 0 || nested == 0 {
		t.Errorf("the seeds gave %d signals at sync ops, %d at calls and %d in handlers; want some of each", atSyncOps, atCalls, nested)
	}
}

func TestPositions(t *testing.T) {
	catch, block := monitortest.Catching(unix.SIGUSR1, 0), monitortest.Blocking(only(unix.SIGUSR1))
	for name, c := range map[string]struct {
		program           []monitortest.Instruction
		sentAt, wantTaken int
	}{
		"at the next sync op":            {[]monitortest.Instruction{catch, compute, compute, compute, syncOp, getpid}, 2, 4},
		"after the next call":            {[]monitortest.Instruction{catch, compute, compute, compute, getpid, compute, getpid}, 2, 5},
		"before a call that would block": {[]monitortest.Instruction{catch, compute, compute, compute, block, getpid}, 2, 4},
		"before the exit":                {[]monitortest.Instruction{catch, compute, compute, compute}, 2, 4},
		"as soon as it is unblocked":     {[]monitortest.Instruction{catch, block, compute, syncOp, getpid, monitortest.Blocking(0), compute, syncOp}, 3, 6},
	} {
		t.Run(name, func(t *testing.T) {
			monitortest.EachSeed(t, 30, func(t *testing.T, seed uint64) {
				r := monitortest.NewRandomRig(t, seed, calls.Strict)
				r.Program = c.program
				sendOnce(r, c.sentAt, unix.SIGUSR1)
				if taken := serve(t, r); len(taken) != 1 || taken[0].Steps != c.wantTaken {
					t.Errorf("took %+v, want one signal after %d instructions", taken, c.wantTaken)
				}
			})
		})
	}
}

func TestASignalThatACallRaisesComesBeforeItReturns(t *testing.T) {
	monitortest.EachSeed(t, 30, func(t *testing.T, seed uint64) {
		r := monitortest.NewRandomRig(t, seed, calls.Strict)
		r.Program = []monitortest.Instruction{monitortest.Catching(unix.SIGPIPE, 0), monitortest.Transferring(sys.Write, -1, 1), compute, syncOp}
		r.Kernel = func(thread *monitortest.Thread, _ replica.Request) calls.Result {
			thread.Send(unix.SIGPIPE, 0)
			return calls.Failure(unix.EPIPE)
		}
		if taken := serve(t, r); len(taken) != 1 || taken[0].Steps != 2 || r.Leader().Results[1].Errno() != unix.EPIPE {
			t.Errorf("took %+v, with the results %v", taken, r.Leader().Results)
		}
	})
}

func TestATimerThatOutrunsItsHandlerLetsTheProgramRun(t *testing.T) {
	monitortest.EachSeed(t, 30, func(t *testing.T, seed uint64) {
		r := monitortest.NewRandomRig(t, seed, calls.Strict)
		r.Program = append([]monitortest.Instruction{monitortest.Catching(unix.SIGALRM, 0)}, slices.Repeat([]monitortest.Instruction{compute, getpid}, 10)...)
		r.BeforeStep = func() {
			if leader := r.Leader(); leader.InHandler() || leader.Steps() == 2 {
				leader.Send(unix.SIGALRM, 0)
			}
		}
		if taken := serve(t, r); len(taken) < 5 || len(taken) > 2*len(r.Program) {
			t.Errorf("took %d signals in %d instructions", len(taken), len(r.Program))
		}
	})
}
