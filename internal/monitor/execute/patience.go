package execute

import (
	"time"

	"tandem/internal/calls"
	"tandem/internal/monitor/check"
	"tandem/internal/tracee"
)

// A busy server often finds nothing to read, and has more a moment later. If its leader waited for that in
// the kernel it would stop twice. So while the monitor polls anyway, it watches the file for a short time first.

// patience returns how long. That adds to any timeout of the call's, so it is a small part of that.
func patience(row *calls.Row, args calls.Args) time.Duration {
	const longest, share = 2 * time.Millisecond, 16
	if timeout, ok := row.TimeoutMilliseconds(); ok && int32(args[timeout]) > 0 {
		return min(longest, time.Duration(int32(args[timeout]))*time.Millisecond/share)
	}
	return longest
}

// IsEventLoop reports whether the thread has lately waited on an epoll instance.
func (e *Executor) IsEventLoop() bool {
	const lately = 1024
	return e.waitedAt > 0 && e.calls-e.waitedAt < lately
}

// runPatiently is runInMonitor, and again whenever the file becomes ready.
func (e *Executor) runPatiently(c *check.Call) (made bool, err error) {
	if e.proxy.row.Class == calls.Wait {
		e.waitedAt = e.calls
	}
	if p := &e.proxy; p.row.Class == calls.Wait && p.waits(c.Args()) && e.set.Leader().IsPosted() && e.around.Queues() {
		p.wouldWait = true
	} else if made, err = e.runInMonitor(c); made || err != nil || !p.wouldWait {
		return made, err
	}
	deadline, fd := time.Now().Add(patience(c.Row(), c.Args())), tracee.FD(c.Args()[0])
	// Another thread may close the file meanwhile. To the program, this one has yet to make its call.
	isReady := func() bool {
		file, ok := e.files.duplicate(fd)
		return !ok || file.Kind == tracee.Personal || file.IsReadable()
	}
	for !made && err == nil && e.proxy.wouldWait && e.set.Leader().IsPosted() {
		if ready, err := e.around.Watch(isReady, deadline); !ready || err != nil {
			return false, err
		}
		if c, err = e.forMonitor(c.Asked()); c == nil {
			return false, err
		}
		made, err = e.runInMonitor(c)
	}
	return made, err
}
