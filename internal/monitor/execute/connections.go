package execute

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/tracee"
)

// A server's connection need never reach the leader: the monitor can accept it, register it with epoll,
// set its options, and close it.

// mayAccept is mayUse for an accept.
func (e *Executor) mayAccept() (ok bool) {
	p, leader := &e.proxy, e.set.Leader().ID()
	if !e.set.HasMailboxes() || !e.files.hasRoom() || !e.files.held.MayHold(tracee.NetworkSocket) || !e.rights.MayStandIn(leader) || !p.file.MayAccept() {
		return false
	}
	p.asLeader = true // It will own the socket.
	p.number, ok = e.files.held.Next(e.set, e.rights.Limit(leader, tracee.OpenFiles))
	return ok && tracee.MayBorrow(p.number)
}

func (e *Executor) accept(c calls.Checked) (calls.Result, bool) {
	const flags = 3
	p, args := &e.proxy, c.Args()
	if c.Number() == sys.Accept {
		args[flags] = 0
	}
	connection, errno := p.file.Accept(args)
	if errno != 0 {
		return calls.Failure(errno), errno != unix.EMFILE
	}
	if e.files.held.Add(p.number, connection, args[flags], e.set); !e.files.limits.mayKeep(connection) {
		e.files.held.Overdraw(tracee.NetworkSocket)
	}
	e.around.HoldsFile()
	return calls.Result(p.number), true
}

// mayControl is mayUse for an epoll_ctl. Other kinds of file, such as a signalfd, may watch whoever has registered them.
func (e *Executor) mayControl(watched tracee.FD) (ok bool) {
	const impersonal tracee.FileKinds = 1<<tracee.NetworkSocket | 1<<tracee.LocalSocket | 1<<tracee.Pipe
	p := &e.proxy
	p.asLeader = true // EPOLLWAKEUP takes a capability.
	p.source, ok = e.files.duplicate(watched)
	return ok && impersonal.Has(p.source.Kind) && e.set.HasMailboxes() && e.rights.MayStandIn(e.set.Leader().ID())
}
