package signals

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
	"tandem/internal/tracee"
)

// actions mirrors the leader's signal actions.
type actions struct {
	table [tracee.MaxSignal + 1]tracee.Action
	// lock keeps the replicas' actions equal while a signal is delivered. changing means that
	// its holder is setting one.
	lock     task.Lock
	changing bool
}

// afterExec returns the actions that a new program starts with.
func (a *actions) afterExec() *actions {
	fresh := new(actions)
	for sig, action := range a.table {
		if action.Handler == tracee.HandlerIgnore {
			fresh.table[sig].Handler = tracee.HandlerIgnore
		}
	}
	return fresh
}

// disposition is what a signal does to a process.
type disposition uint8

const (
	ignores disposition = iota
	stops
	kills
	runsHandler
)

func (a *actions) disposition(sig unix.Signal) disposition {
	switch a.table[sig].Handler {
	case tracee.HandlerIgnore:
		return ignores
	case tracee.HandlerDefault:
		switch sig {
		case unix.SIGCHLD, unix.SIGCONT, unix.SIGURG, unix.SIGWINCH:
			return ignores
		case unix.SIGSTOP, unix.SIGTSTP, unix.SIGTTIN, unix.SIGTTOU:
			return stops
		}
		return kills
	}
	return runsHandler
}

func (a *actions) ignored() (all tracee.SignalSet) {
	for sig := unix.Signal(1); sig <= tracee.MaxSignal; sig++ {
		if a.disposition(sig) == ignores {
			all = all.With(sig)
		}
	}
	return all
}

// Sigaction handles rt_sigaction.
func (s *Thread) Sigaction(c execute.Call) error {
	a, args := s.process.actions, c.Args()
	return s.set.Task.Holding(&a.lock, func() error {
		if s.set.Process().IsEnding() {
			return tracee.ErrGone
		}
		a.changing = true
		defer func() { a.changing = false }()
		action, setting := c.Leader().ABI().LoadAction(c.Leader(), mem.Addr(args[1]))
		err := c.InEach()
		// The kernel sets the action even if it then cannot report the old one.
		if sig := unix.Signal(int32(args[0])); setting && (c.Result() == 0 || c.Result().Errno() == unix.EFAULT) && sig > 0 && sig <= tracee.MaxSignal {
			if a.table[sig] = action; a.disposition(sig) != ignores {
				s.set.Process().Heed(sig)
			}
		}
		return err
	})
}

// install gives one replica the action that the table holds for sig.
func (s *Thread) install(t replica.Stopped, sig unix.Signal) error {
	action := s.process.actions.table[sig]
	if s.process.actions.disposition(sig) == runsHandler {
		action.Handler, action.Restorer = t.Own(action.Handler), t.Own(action.Restorer)
	}
	at, err := t.Stash(t.ABI().Action(action))
	if err != nil {
		return err
	}
	return t.Do(replica.Call(sys.RtSigaction, uint64(sig), at, 0, guest.SignalSetSize))
}

// Inherit gives the first process the actions and the mask of the monitor's caller.
func (s *Thread) Inherit(threads replica.Group, ignored tracee.SignalSet) error {
	for sig := unix.Signal(1); sig <= tracee.MaxSignal; sig++ {
		if ignored.Has(sig) {
			s.process.actions.table[sig].Handler = tracee.HandlerIgnore
		} else if sig != unix.SIGTTOU { // The monitor itself ignores that.
			continue
		}
		if err := threads.Each(func(t replica.Stopped) error { return s.install(t, sig) }); err != nil {
			return err
		}
	}
	return threads.Leader().ApplyMask()
}
