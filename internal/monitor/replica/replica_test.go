package replica_test

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/monitortest"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// atCall runs body once the threads have come for a call, with the followers in their mailboxes.
func atCall(t *testing.T, call monitortest.Instruction, body func(r *monitortest.Rig) error) (*monitortest.Rig, error) {
	r := monitortest.NewRig(t, 1, 2, calls.Strict)
	r.Mailboxes, r.Polling, r.Program = true, replica.Polled, []monitortest.Instruction{call}
	return r, r.With(func() error {
		if _, err := r.Meet(); err != nil {
			return err
		}
		if !r.Set.Followers()[0].IsPosted() {
			t.Error("the follower has not posted its call")
		}
		return body(r)
	})
}

var unlink = monitortest.Calling(sys.Unlink)

func TestAThreadThatWasLetGoTakesNoRequest(t *testing.T) {
	_, err := atCall(t, unlink, func(r *monitortest.Rig) error {
		leader, err := r.Set.StopLeader()
		if err != nil {
			return err
		}
		leader.Answer(0)
		if err := leader.Proceed(); err != nil {
			return err
		}
		before := r.Requests
		_, tried := leader.Try(replica.Call(sys.Getpid))
		_, stopped := r.Set.StopLeader()
		for _, err := range []error{leader.Load(), leader.ApplyMask(), leader.Resume(tracee.Run, 0), tried, stopped} {
			if err != replica.ErrNotStopped || r.Requests != before {
				t.Errorf("got %v after %d requests; the kernel's answer would pass for a death", err, r.Requests-before)
			}
		}
		return nil
	})
	if err != nil {
		t.Error(err)
	}
}

func TestAnUnansweredCallIsNeverMade(t *testing.T) {
	other, _ := new(calls.Checker).Check(calls.Lookup(&calls.Call{Nr: sys.Getpid}), []calls.Call{{Nr: sys.Getpid}}, nil)
	r, err := atCall(t, unlink, func(r *monitortest.Rig) error {
		leader, err := r.Set.StopLeader()
		if err != nil {
			return err
		}
		if leader.Permit(calls.Checked{}) || leader.Permit(other) {
			t.Error("it was permitted by the check of another call")
		}
		for _, err := range []error{leader.Proceed(), leader.Step(), leader.Resume(tracee.Run, 0), leader.Start(), leader.Exit()} {
			if err == nil {
				t.Error("the leader was let go")
			}
		}
		return nil
	})
	if err != nil || len(r.Leader().Made) > 0 {
		t.Errorf("got %v, and the leader made %v", err, r.Leader().Made)
	}
}

func TestAPermittedCallIsMadeOnce(t *testing.T) {
	for _, usedMeanwhile := range []bool{false, true} {
		r, err := atCall(t, unlink, func(r *monitortest.Rig) error {
			c, err := r.Checker.ForLeader(r.Checker.Asked(), func(check.Asked) check.Exposure { return check.Private })
			if err != nil {
				return err
			}
			if leader, _ := r.Set.StopLeader(); !leader.Permit(c.Checked()) {
				t.Error("the checked call was not permitted")
			}
			if r.Set.Followers()[0].Answer(0); usedMeanwhile {
				if _, err := r.Set.Stop(); err != nil {
					return err
				}
			}
			_, err = r.Meet()
			return err
		})
		if made := r.Leader().Made; err != nil || len(made) != 1 || made[0].Nr != sys.Unlink {
			t.Errorf("used meanwhile = %t: got %v, and the leader made %v", usedMeanwhile, err, made)
		}
	}
}

func TestAPostedThreadKeepsItsAnswerThroughAStop(t *testing.T) {
	r, err := atCall(t, unlink, func(r *monitortest.Rig) error {
		r.Set.Answer(42)
		threads, err := r.Set.Stop()
		if err == nil {
			err = threads.Do(func(*replica.Thread) replica.Request { return replica.Call(sys.Getpid) })
		}
		if err == nil {
			_, err = r.Meet()
		}
		return err
	})
	for _, thread := range r.Threads {
		if err != nil || len(thread.Results) != 1 || thread.Results[0] != 42 || len(thread.Made) != 1 || thread.Made[0].Nr != sys.Getpid {
			t.Errorf("got %v; replica %d made %v, and got %v", err, thread.Index(), thread.Made, thread.Results)
		}
	}
}

func TestAThreadMustStopAtTheCallThatItPosted(t *testing.T) {
	var argument uint64
	fickle := monitortest.Instruction{Call: func(*monitortest.Thread) replica.Request { return replica.Call(sys.Fsync, argument) }}
	_, err := atCall(t, fickle, func(r *monitortest.Rig) error {
		argument++
		_, err := r.Set.Stop()
		return err
	})
	if err != replica.Parted(1) {
		t.Errorf("got %v, want %v", err, replica.Parted(1))
	}
}

// Each request of a run with calls, posts, restarts and signals fails in turn.
func TestNoPtraceErrorIsDropped(t *testing.T) {
	run := func(t *testing.T, seed uint64, failAt int) (int, error) {
		r := monitortest.NewRandomRig(t, seed, calls.Strict)
		r.FailAt, r.Shared = failAt, check.Writable
		r.Program = []monitortest.Instruction{monitortest.Catching(unix.SIGUSR1, 0), monitortest.Transferring(sys.Write, -1, 8),
			monitortest.Calling(sys.Accept), {}, {SyncOp: true}, monitortest.Blocking(0), monitortest.Calling(sys.Munlockall)}
		script := []unix.Signal{unix.SIGUSR1, unix.SIGCHLD, unix.SIGUSR1}
		r.Kernel = func(thread *monitortest.Thread, call replica.Request) calls.Result {
			if len(script) == 0 {
				return 0
			}
			thread.Send(script[0], 0)
			script = script[1:]
			return calls.Failure(unix.EINTR)
		}
		sent := false
		r.BeforeStep = func() {
			if r.Leader().Steps() == 4 && !sent {
				sent = true
				r.Leader().Send(unix.SIGUSR1, 0)
			}
		}
		err := r.Serve()
		return r.Requests, err
	}
	monitortest.EachSeed(t, 3, func(t *testing.T, seed uint64) {
		requests, err := run(t, seed, 0)
		if err != nil || requests < 100 {
			t.Fatalf("without a failure, got %v after %d requests", err, requests)
		}
		for failAt := 1; failAt <= requests; failAt++ {
			t.Run("", func(t *testing.T) {
				if _, err := run(t, seed, failAt); !errors.Is(err, monitortest.ErrInjected) {
					t.Errorf("request %d of %d failed, and the run gave %v", failAt, requests, err)
				}
			})
		}
	})
}
