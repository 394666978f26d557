package execute_test

import (
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/monitortest"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// interruptOnce has a signal end the leader's first call with a result. Any further call gives 7, and
// is shown to again, if that is not nil.
func interruptOnce(r *monitortest.Rig, sig unix.Signal, result calls.Result, again func(replica.Request)) (attempts *int) {
	attempts = new(int)
	r.Kernel = func(thread *monitortest.Thread, call replica.Request) calls.Result {
		if *attempts++; *attempts == 1 {
			thread.Send(sig, 0)
			return result
		}
		if again != nil {
			again(call)
		}
		return 7
	}
	return attempts
}

func TestRestartsFollowTheKernelsRules(t *testing.T) {
	eintr := calls.Failure(unix.EINTR)
	for _, c := range []struct {
		result calls.Result
		flags  tracee.ActionFlags
		signal unix.Signal
		want   calls.Result
	}{
		{calls.RestartIfAsked, 0, unix.SIGUSR1, eintr},
		{calls.RestartIfAsked, tracee.FlagRestart, unix.SIGUSR1, 7},
		{calls.RestartAlways, 0, unix.SIGUSR1, 7},
		{calls.RestartUnhandled, tracee.FlagRestart, unix.SIGUSR1, eintr},
		{calls.RestartFromBlock, tracee.FlagRestart, unix.SIGUSR1, eintr},
		{eintr, tracee.FlagRestart, unix.SIGUSR1, eintr},
		{calls.RestartIfAsked, 0, ignored, 7},
		{calls.RestartUnhandled, 0, ignored, 7},
		{calls.RestartFromBlock, 0, ignored, 7},
		{eintr, 0, ignored, 7},
	} {
		t.Run(c.result.String()+" "+tracee.SignalName(c.signal), func(t *testing.T) {
			monitortest.EachSeed(t, 12, func(t *testing.T, seed uint64) {
				r := monitortest.NewRandomRig(t, seed, calls.Strict)
				r.Program = []monitortest.Instruction{monitortest.Catching(unix.SIGUSR1, c.flags), monitortest.Calling(sys.Flock, 3, unix.LOCK_EX)}
				interruptOnce(r, c.signal, c.result, func(again replica.Request) {
					if fromBlock := c.result == calls.RestartFromBlock; (again.Nr == sys.RestartSyscall) != fromBlock {
						t.Errorf("went on with %v", again.Nr)
					}
				})
				serve(t, r, c.want)
				for _, thread := range r.Threads {
					if handled := len(thread.Taken) == 1; handled != (c.signal != ignored) || len(thread.Results) != 2 {
						t.Errorf("replica %d took %v, and got %v", thread.Index(), thread.Taken, thread.Results)
					}
				}
			})
		})
	}
}

func TestAnInterruptedCloseIsNotRepeated(t *testing.T) {
	r := monitortest.NewRandomRig(t, 1, calls.Strict)
	r.Program = []monitortest.Instruction{monitortest.Calling(sys.Close, 1000)}
	interruptOnce(r, ignored, calls.Failure(unix.EINTR), func(replica.Request) { t.Error("it would close another thread's new descriptor") })
	serve(t, r, calls.Failure(unix.EINTR))
}

func TestARetryKeepsItsDeadline(t *testing.T) {
	const limit = time.Hour
	r := monitortest.NewRandomRig(t, 1, calls.Strict)
	r.Fill(0, guest.Native.Timespec(limit))
	r.Program = []monitortest.Instruction{{Call: func(thread *monitortest.Thread) replica.Request {
		return replica.Call(sys.EpollPwait2, 3, 0, 0, uint64(thread.At(0)))
	}}}
	interruptOnce(r, ignored, calls.Failure(unix.EINTR), func(again replica.Request) {
		if left, _ := guest.Native.LoadTimeout(r.Leader(), mem.Addr(again.Args[3])); left >= limit || left <= 0 {
			t.Errorf("the second wait is for %v", left)
		}
	})
	serve(t, r, 7)
	if programs, _ := guest.Native.LoadTimeout(r.Leader(), r.Leader().At(0)); programs != limit {
		t.Errorf("the program's own timeout became %v", programs)
	}
}

func TestARetryWithAHiddenTimeoutIsNotInterruptedAgain(t *testing.T) {
	r := monitortest.NewRandomRig(t, 1, calls.Strict)
	r.Program = []monitortest.Instruction{monitortest.Catching(unix.SIGUSR1, 0), monitortest.Calling(sys.Accept, 3)}
	attempts := interruptOnce(r, ignored, calls.Failure(unix.EINTR), func(replica.Request) {
		if mask := r.Leader().Blocked(); !mask.Has(ignored) || mask.Has(unix.SIGUSR1) {
			t.Errorf("the second wait blocks %#x", mask)
		}
	})
	serve(t, r, 7)
	if r.Leader().Blocked() != 0 || *attempts != 2 || !slices.Equal(r.Leader().Results, []calls.Result{0, 7}) {
		t.Errorf("after %d attempts the leader blocks %#x, and got %v", *attempts, r.Leader().Blocked(), r.Leader().Results)
	}
}
