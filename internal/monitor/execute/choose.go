package execute

import (
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/monitor/check"
	"tandem/internal/tracee"
)

// The monitor makes the commonest calls itself, by proxy: on a duplicate of the leader's descriptor and
// from its own copy of the data. That saves the leader's stops, and trusts no replica. A call's row says
// on which files it does the same whoever makes it. This file adds what depends on the moment.

const (
	// trustedAfter is how many rendezvous make it unlikely that a thread passes a bad buffer. Bytes from
	// a stream could not be put back if it did.
	trustedAfter = 500
	// atomicWrite is how much a pipe takes either whole or not at all.
	atomicWrite = 4096
)

// Choose decides who is to make a call, and has it compared in the form that they need.
func (e *Executor) Choose(asked check.Asked) (*check.Call, error) {
	e.takeHeadStart(asked)
	if e.set.Leader().IsPosted() {
		e.set.AnswerIsNear(true)
	}
	if e.mayProxy(asked) {
		if c, err := e.checker.ForMonitor(asked, e.proxy.suits); c != nil || err != nil {
			return c, err
		}
	}
	return e.ForLeader(asked)
}

// ForLeader has a call compared for the leader to make.
func (e *Executor) ForLeader(asked check.Asked) (*check.Call, error) {
	return e.checker.ForLeader(asked, e.around.Exposure)
}

// mayProxy judges a call by its registers. If it passes, e.proxy is set.
func (e *Executor) mayProxy(asked check.Asked) bool {
	row, limits, fd := asked.Row, e.files.limits, tracee.FD(asked.Calls[0].Args[0])
	if !limits.proxies || !row.Proxied() || e.headStart > 0 || e.set.Process().ABI() != guest.Host || e.around.Emulates(fd) {
		return false
	}
	file, ok := e.files.duplicate(fd)
	if !ok || !row.ProxiedOn(file.Kind, &asked.Calls[0]) {
		return false
	}
	// A wait for the disk holds up every set.
	e.proxy = proxy{row: row, file: file, mayWaitForDisk: e.around.IsAlone()}
	switch {
	case row.Class == calls.Output && file.Kind == tracee.DiskFile:
		// The limit on file size and the rights are the caller's.
		return e.proxy.mayWaitForDisk && !limits.ownRights
	case row.Class == calls.Wait:
		// A signalfd is ready only for the thread that has the signal.
		return !limits.signalFDs
	case row.Consumes() && file.Kind != tracee.DiskFile && file.Kind != tracee.PlainDevice:
		return e.set.Rounds() > trustedAfter && (file.Kind != tracee.Directory || e.proxy.mayWaitForDisk)
	}
	return true
}

// suits judges a call by what it points to.
func (p *proxy) suits(copied check.Copy) bool {
	if kind := p.file.Kind; p.row.Class == calls.Output && (kind == tracee.NetworkSocket || kind == tracee.Pipe && copied.Bytes > atomicWrite) {
		return !p.waits(*copied.Args) // A part might go through, and the rest would have to wait.
	}
	return !copied.NamesPath
}
