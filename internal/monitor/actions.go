package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// actions mirrors the leader's signal actions.
type actions struct {
	table [tracee.MaxSignal + 1]tracee.Action
	// lock keeps the replicas' actions equal while a signal is delivered. changing means that
	// its holder is setting one.
	lock     lock
	changing bool
}

// inherit returns the actions of a forked child.
func (a *actions) inherit() *actions { return &actions{table: a.table} }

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

func (s *set) sigaction() error {
	a, args := s.actions, s.calls[0].Args
	return s.holding(&a.lock, func() error {
		if s.ending {
			return tracee.ErrGone
		}
		a.changing = true
		defer func() { a.changing = false }()
		action, setting := mem.Load[tracee.Action](s.leader(), mem.Addr(args[1]))
		err := s.runInEach()
		// The kernel sets the action even if it then cannot report the old one.
		if sig := unix.Signal(int32(args[0])); setting && (s.result == 0 || s.result == failure(unix.EFAULT)) && sig > 0 && sig <= tracee.MaxSignal {
			a.table[sig] = action
		}
		return err
	})
}

// install gives one replica the action that the table holds for sig.
func (t *thread) install(sig unix.Signal) error {
	action := t.set.actions.table[sig]
	if !t.gateless && t.set.actions.disposition(sig) == runsHandler {
		action.Handler, action.Restorer = t.own(action.Handler), t.own(action.Restorer)
	}
	at, err := stash(t, action)
	if err != nil {
		return err
	}
	return t.do(call(unix.SYS_RT_SIGACTION, uint64(sig), at, 0, 8))
}

// undoTrap repairs what the kernel does when it raises a fault that is blocked or ignored: it
// unblocks the signal and resets its action. A trap of tandem's own must leave no such mark.
func (t *thread) undoTrap(sig unix.Signal) error {
	s := t.set
	handler := s.actions.table[sig].Handler
	blocked := t.replica == 0 && s.mask.Has(sig)
	if blocked {
		if err := s.applyMask(); err != nil {
			return err
		}
	}
	if handler == tracee.HandlerIgnore || blocked && handler != tracee.HandlerDefault {
		return s.holding(&s.space.lock, func() error { return t.install(sig) })
	}
	return nil
}
