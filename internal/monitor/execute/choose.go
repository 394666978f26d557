package execute

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/tracee"
)

// The monitor makes the commonest calls itself, by proxy: on a duplicate of the leader's descriptor and
// from its own copy of the data. That saves the leader's stops, and trusts no replica. A call's row says
// on which files it does the same whoever makes it. This file adds what depends on the moment.

const (
	// trustedAfter is how many calls make it unlikely that a thread passes a bad buffer. Bytes from
	// a stream could not be put back if it did.
	trustedAfter = 500
	// atomicWrite is how much a pipe takes either whole or not at all.
	atomicWrite = 4096
	// muchRead is a read beside which a rendezvous costs little, and a further copy in a journal more.
	muchRead = 32 << 10
)

// Choose decides who is to make a call, and has it compared in the form that they need.
func (e *Executor) Choose(asked check.Asked) (*check.Call, error) {
	e.takeHeadStart(asked)
	if row := asked.Row; row.Proxied() && !row.IsAhead() && row.Class != calls.Wait {
		if err := e.awaitEarlyCloses(); err != nil {
			return nil, err
		}
	}
	if c, err := e.forMonitor(asked); c != nil || err != nil {
		return c, err
	}
	return e.ForLeader(asked)
}

func (e *Executor) forMonitor(asked check.Asked) (*check.Call, error) {
	if e.set.Leader().IsPosted() {
		e.set.AnswerIsNear(true)
	}
	if e.countCall(); e.isStale || !e.mayProxy(asked) {
		return nil, nil
	}
	return e.checker.ForMonitor(asked, e.proxy.suits)
}

func (e *Executor) countCall() {
	e.calls++
	e.isStale = e.files.held.CountCall() && e.files.limits.transfersInProcess
}

// RunAhead makes an input that only the leader has asked for. It returns nil if the monitor cannot, and
// then nothing has happened.
func (e *Executor) RunAhead(asked check.Asked) (*check.Call, error) {
	if e.headStart = 0; e.readsMuch && asked.Row.Consumes() {
		return nil, nil
	}
	c, err := e.forMonitor(asked)
	if c != nil {
		var made bool
		if made, err = e.runInMonitor(c); made {
			return c, err
		}
	}
	e.set.AnswerIsNear(false)
	return nil, err
}

// ForLeader has a call compared for the leader to make.
func (e *Executor) ForLeader(asked check.Asked) (*check.Call, error) {
	if err := e.giveFiles(asked); err != nil {
		return nil, err
	}
	return e.checker.ForLeader(asked, e.around.Exposure)
}

// mayProxy judges a call by its registers. If it passes, e.proxy is set.
func (e *Executor) mayProxy(asked check.Asked) bool {
	row, made := asked.Row, &asked.Calls[0]
	if !e.files.limits.proxies || !row.ProxiedWith(made) || e.headStart > 0 {
		return false
	}
	if passed := e.files.limits.passed; passed != nil && !passed[row] {
		return false // The monitor may use another call for it, which the filter would not stop.
	}
	// A wait for the disk holds up every set.
	e.proxy = proxy{row: row, subject: row.Subject(made), ahead: asked.IsAhead(), mayWaitForDisk: e.around.IsAlone()}
	switch e.proxy.subject {
	case calls.OnHeldFile:
		// The end of a connection is an effect.
		file, _ := e.files.held.Find(tracee.FD(made.Args[0]))
		return e.files.held.MayAnswer(tracee.FD(made.Args[0])) && !(asked.IsAhead() && made.Nr == sys.Close && file.Kind == tracee.NetworkSocket)
	case calls.OnPath:
		return e.mayResolve(made)
	case calls.OnDescriptor:
		return e.mayUse(made)
	}
	return true
}

// mayUse is mayProxy for a call on a descriptor.
func (e *Executor) mayUse(made *calls.Call) bool {
	p, fd := &e.proxy, tracee.FD(made.Args[0])
	if e.around.Emulates(fd) {
		return false
	}
	var ok bool
	if p.file, ok = e.files.duplicate(fd); !ok || !p.row.ProxiedOn(p.file.Kind) || !p.row.Defers() && e.missesWrite(p.file, fd) {
		return false
	}
	switch row, kind := p.row, p.file.Kind; {
	case (row.Class == calls.Output || made.Nr == sys.Shutdown) && e.files.limits.signalling.Has(kind):
		return false
	case row.Accepts():
		return e.mayAccept()
	case made.Nr == sys.EpollCtl:
		return e.mayControl(tracee.FD(made.Args[2]))
	case made.Nr == sys.Sendfile:
		p.source, ok = e.files.duplicate(tracee.FD(made.Args[1]))
		return ok && p.source.Kind == tracee.DiskFile && !e.around.Emulates(tracee.FD(made.Args[1]))
	case row.Class == calls.Output && kind == tracee.DiskFile:
		// Any other write only fills the page cache.
		p.asLeader = p.mayWaitForDisk || e.files.flagsOf(fd)&(unix.O_DSYNC|unix.O_DIRECT) == 0
		p.mayWaitForDisk = true
		return p.asLeader && e.files.limits.anySize && e.rights.MayWrite(e.set.Leader().ID(), e.files.pid)
	case p.ahead && kind == tracee.DiskFile && (made.Nr == sys.Lseek || row.Consumes() && !row.Positioned()):
		// Moving the offset would choose where another thread or process writes.
		return e.files.flagsOf(fd)&unix.O_ACCMODE == unix.O_RDONLY
	case row.Class == calls.Wait:
		// A signalfd is ready only for the thread that has the signal.
		return !e.files.limits.signalFDs
	case row.Consumes() && kind != tracee.DiskFile && kind != tracee.PlainDevice:
		return e.calls > trustedAfter && !(e.files.limits.tunedWaits && p.file.HasLowWater()) && e.takesResults(made)
	}
	return true
}

// takesResults reports whether the leader's buffers could be filled. What the monitor has read from a stream cannot be put back.
func (e *Executor) takesResults(made *calls.Call) bool {
	leader := e.set.Leader()
	for _, message := range leader.ABI().Messages(leader, made.Nr, made.Args) {
		for _, buffer := range leader.ABI().Buffers(leader, message) {
			if buffer.Size() > check.MostInMonitor || leader.Writable(buffer) < buffer.Size() {
				return false
			}
		}
	}
	return true
}

// suits judges a call by what it points to.
func (p *proxy) suits(copied check.Copy) bool {
	if kind := p.file.Kind; p.row.Class == calls.Output && (kind == tracee.NetworkSocket || kind == tracee.Pipe && copied.Bytes > atomicWrite) {
		return !copied.CarriesMore && !p.waits(*copied.Args) // A part might go through, and the rest would have to wait.
	}
	return copied.NamesPath == (p.subject == calls.OnPath)
}
