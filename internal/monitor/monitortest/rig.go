package monitortest

import (
	"errors"
	"testing"
	"time"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/held"
	"tandem/internal/monitor/lockstep"
	"tandem/internal/monitor/outbox"
	"tandem/internal/monitor/private"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/rights"
	"tandem/internal/monitor/signals"
	"tandem/internal/monitor/stops"
	"tandem/internal/tracee"
)

// Rig is a world with the rooms that a call and a signal go through.
type Rig struct {
	*World
	Checker  *check.Checker
	Executor *execute.Executor
	Signals  *signals.Thread

	// Mailboxes says whether the threads have an agent, which sync ops need too.
	Mailboxes bool
	// Shared is the exposure of every call, and Crowded means that there are other sets.
	Shared  check.Exposure
	Crowded bool

	t          testing.TB
	rendezvous *lockstep.Rendezvous
}

// buffers are large, and no two rigs run at once.
var buffers check.Buffers

// NewRig returns one with no program yet.
func NewRig(t testing.TB, seed uint64, replicas int, policy calls.Policy) *Rig {
	r := &Rig{World: NewWorld(t, seed, replicas), t: t}
	files := execute.NewLimits(policy, false).NewDescriptors(tracee.Self, held.NewTable(nil))
	t.Cleanup(files.DropAll)
	r.Signals = signals.NewProcess(0, new(signals.Count), r.tasks).NewThread(r.Set, func() {}, func(tracee.Siginfo) {})
	r.Checker = check.New(r.Set, &buffers, new(check.Helpers))
	r.Checker.Enter(new(check.Areas))
	r.Executor = execute.New(r.Set, r.Checker, files, new(rights.Run).NewThread(), new(outbox.Run).NewProcess().NewThread(), r.Signals, surroundings{r})
	memory := private.NewThread(r.Set, nil) // The fake programs make no private calls.
	r.Set.Handle(&stops.Sorter{Policy: policy, Signals: r.Signals, Private: memory})
	r.rendezvous = lockstep.New(r.Set.Task, r.Set.Threads(), r.Set, surroundings{r}, memory, lockstep.NoLead{})
	return r
}

// With runs body as the set's task, once the threads have been born.
func (r *Rig) With(body func() error) error {
	return r.Run(func() error {
		threads, err := r.Set.Born()
		if err == nil {
			err = threads.Each(replica.Stopped.Load)
		}
		if err != nil {
			return err
		}
		if r.Mailboxes {
			r.Attach(r.t, threads)
		}
		return body()
	})
}

var errExited = errors.New("the program has exited")

// Serve runs the program to its end.
func (r *Rig) Serve() error {
	return r.With(func() error {
		for {
			reason, err := r.Meet()
			if err == nil && reason == replica.ForSignal {
				r.Signals.TakeHere()
			} else if err == nil {
				err = r.call()
			}
			if err == errExited {
				return nil
			} else if err != nil {
				return err
			}
		}
	})
}

// Meet takes the threads to their next rendezvous.
func (r *Rig) Meet() (reason replica.Reason, err error) {
	if err := r.Signals.Deliver(); err != nil {
		return 0, err
	}
	r.Signals.Arm()
	r.Set.Offer(0, r.Polling)
	if err := r.rendezvous.Release(); err != nil {
		return 0, err
	}
	err = r.Set.During(replica.Gathering, func() (err error) {
		reason, err = r.rendezvous.Gather(r.Set.Process().Space())
		return err
	})
	return reason, err
}

func (r *Rig) call() error {
	defer r.Executor.Done()
	asked := r.Checker.Asked()
	if asked.Row.Who != calls.Leader || r.Signals.NeedsStop() {
		if _, err := r.Set.Stop(); err != nil {
			return err
		}
	}
	c, err := r.Executor.Choose(asked)
	switch {
	case err != nil:
	case r.Signals.ComesFirst(c.Nr()):
		err = r.Executor.Restart(c)
	case asked.Row.Who == calls.Leader:
		err = r.runOnce(c)
	default:
		err = r.handle(c)
	}
	if err != nil {
		return err
	}
	return c.Release()
}

func (r *Rig) runOnce(c *check.Call) error {
	if outcome, err := r.Executor.Run(c); outcome == execute.Signalled || err != nil {
		return err
	}
	if c.Nr() == sys.RtSigprocmask {
		leader, err := r.Set.StopLeader()
		if err == nil {
			err = leader.RefreshMask()
		}
		if err != nil {
			return err
		}
	}
	return r.Signals.AfterCall(c)
}

func (r *Rig) handle(checked *check.Call) error {
	switch c, err := r.Executor.Stop(checked); {
	case err != nil:
		return err
	case c.Nr() == sys.RtSigaction:
		return r.Signals.Sigaction(c)
	case c.Nr() == sys.RtSigreturn:
		return r.Signals.Sigreturn(c)
	case c.Nr() == sys.ExitGroup:
		return errExited
	default:
		return c.InEach()
	}
}

// surroundings is a run with nothing else in it. It implements execute.Surroundings and lockstep.Breaker.
type surroundings struct{ rig *Rig }

func (s surroundings) IsAlone() bool                         { return !s.rig.Crowded }
func (s surroundings) Exposure(check.Asked) check.Exposure   { return s.rig.Shared }
func (surroundings) Emulates(tracee.FD) bool                 { return false }
func (surroundings) SeesEveryWrite() bool                    { return false }
func (surroundings) SeesCores() bool                         { return false }
func (surroundings) HoldsFile()                              {}
func (surroundings) BeforeRetry() error                      { return nil }
func (surroundings) Admit(*check.Call) (calls.Result, error) { return 0, nil }
func (surroundings) WasRecalled(*check.Call) bool            { return false }
func (surroundings) Due() bool                               { return false }
func (surroundings) Break() error                            { return nil }

func (s surroundings) Poll(done func() bool) error              { return s.rig.Set.Task.Poll(done) }
func (surroundings) Queues() bool                               { return false }
func (surroundings) Watch(func() bool, time.Time) (bool, error) { return false, nil }

func (surroundings) Await(_ *check.Call, leader replica.Stopped) (calls.Result, error) {
	return leader.Finish()
}
