package execute

import (
	"errors"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/outbox"
	"tandem/internal/tracee"
)

// Defer answers a write that only the leader has asked for, and leaves it in the outbox. It returns nil
// if the write must meet, and then nothing has happened.
func (e *Executor) Defer(asked check.Asked) *outbox.Write {
	fd := tracee.FD(asked.Calls[0].Args[0])
	if e.headStart = 0; !e.outbox.MayTry(fd) || !e.mayProxy(asked) {
		return nil
	}
	to := outbox.Target{FD: fd, File: e.proxy.file}
	switch kind := to.File.Kind; {
	case kind == tracee.NetworkSocket:
		to.Ports = e.files.portsOf(fd)
	case kind == tracee.DiskFile && e.around.SeesEveryWrite():
		return nil
	default:
		to.Flags = e.files.flagsOf(fd)
	}
	w := e.outbox.Add(e.checker, asked, to)
	if w != nil {
		e.countCall()
		e.set.Leader().Answer(calls.Result(w.Length()))
	}
	return w
}

var errReplaced = errors.New("the descriptor stands for another file now")

// MakeDeferred makes those of the set's that every follower has now asked for.
func (e *Executor) MakeDeferred() error {
	return e.outbox.Make(func(w *outbox.Write, bytes []byte) error {
		// A hijacked leader may have asked early, so the descriptor counts as the followers have found it.
		file, ok := e.files.duplicate(w.FD)
		if !ok || file.ID != w.File.ID {
			return w.Lost(len(bytes), errReplaced)
		}
		return outbox.Deliver(w, file, bytes)
	})
}

// missesWrite reports whether an input from a file must wait until the outbox has been emptied.
func (e *Executor) missesWrite(file tracee.Duplicate, fd tracee.FD) bool {
	return e.proxy.ahead && e.outbox.Run().Notices(file, func() tracee.Ports { return e.files.portsOf(fd) })
}

// beforeMapping tells the outbox of a file that a call maps.
func (e *Executor) beforeMapping(c *check.Call) error {
	const flags, descriptor = 3, 4
	args := c.Args()
	if c.Nr() != sys.Mmap || args[flags]&unix.MAP_ANONYMOUS != 0 || !e.files.limits.proxies {
		return nil
	}
	file, isKnown := e.files.duplicate(tracee.FD(args[descriptor]))
	if !isKnown && !e.set.Leader().ID().HasOpen(tracee.FD(args[descriptor])) && e.set.Process().Size() == 1 {
		return nil
	}
	return e.outbox.Run().BeforeMapping(e.set.Task, file.ID, isKnown)
}

// NeedsEmptyOutbox reports whether a call may end other threads, or change what a descriptor is good for.
func NeedsEmptyOutbox(nr calls.Number) bool {
	switch nr {
	case sys.Close, sys.CloseRange, sys.Dup2, sys.Dup3, sys.Shutdown, sys.Unshare, sys.Clone, sys.Clone3, sys.Execve, sys.Execveat, sys.ExitGroup:
		return true
	}
	return false
}
