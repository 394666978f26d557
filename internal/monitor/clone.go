package monitor

import (
	"cmp"
	"fmt"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// knownCloneFlags leaves out those that would make a namespace, escape tracing or choose ids.
const knownCloneFlags = unix.CLONE_VM | unix.CLONE_FS | unix.CLONE_FILES | unix.CLONE_SIGHAND | unix.CLONE_PIDFD |
	unix.CLONE_PTRACE | unix.CLONE_VFORK | unix.CLONE_PARENT | unix.CLONE_THREAD | unix.CLONE_SYSVSEM | unix.CLONE_SETTLS |
	unix.CLONE_PARENT_SETTID | unix.CLONE_CHILD_CLEARTID | unix.CLONE_DETACHED | unix.CLONE_CHILD_SETTID | unix.CLONE_IO

// cloneCall is a call that makes a thread or a process. Whatever its form, it runs as a plain clone, whose
// arguments no other thread can change.
type cloneCall struct {
	guest.Clone
	call   execute.Call
	parent *threadSet

	child   tracee.TID   // the leader's
	refused calls.Result // if there is none
}

func (s *threadSet) clone(c execute.Call) error {
	wanted, errno := c.Leader().ABI().ReadClone(c.Nr(), c.Args(), c.Leader())
	if errno != 0 {
		return c.Fail(errno)
	}
	if c.Nr() == sys.Clone3 {
		// Its stack and flags go to every replica as they have been read.
		if err := c.Recheck(mem.Addr(c.Args()[0]), wanted.Bytes()); err != nil {
			return err
		}
	}
	if wanted.Has(unix.CLONE_UNTRACED) {
		return c.Refuse("clone with CLONE_UNTRACED", "an untraced child cannot be replicated")
	}
	if unknown := wanted.Flags &^ knownCloneFlags; unknown != 0 {
		errno, why := unix.EINVAL, "tandem does not know them"
		if unknown&^namespaceFlags == 0 {
			errno, why = unix.EPERM, "a child in a new namespace cannot be replicated"
		}
		s.m.record.Decline(fmt.Sprintf("clone with flags %#x", unknown), errno, why)
		return c.Fail(errno)
	}
	return (&cloneCall{Clone: wanted, call: c, parent: s}).run()
}

func (c *cloneCall) run() (err error) {
	s := c.parent
	if locked := func() error { return s.Locked(c.spawnAll) }; c.Has(unix.CLONE_VM) {
		err = locked()
	} else {
		// The child gets a copy of the locks that other threads use, which must be alike in all replicas.
		err = s.Halting(s.Process(), locked)
	}
	switch {
	case err != nil:
		return err
	case c.refused.Interrupted():
		return execute.ErrRestart
	case c.child == 0:
		return c.call.Return(c.refused)
	case c.Has(unix.CLONE_VM) && c.Has(unix.CLONE_VFORK):
		s.turn.Pass()
		return s.memory.Suspending(c.finish)
	}
	return c.finish()
}

// request is the clone that one replica makes.
func (c *cloneCall) request(t replica.Stopped) replica.Request {
	own := c.Clone
	// The monitor clears the tid word itself, as a sync op, and writes the leader's tid for followers.
	if own.Flags &^= unix.CLONE_CHILD_CLEARTID; c.Has(unix.CLONE_PIDFD) {
		own.Flags &^= unix.CLONE_PARENT_SETTID
	}
	if !t.IsLeader() {
		own.Flags &^= unix.CLONE_PIDFD | unix.CLONE_PARENT_SETTID | unix.CLONE_CHILD_SETTID
		if !c.Has(unix.CLONE_THREAD) {
			// Followers never wait for their children, so the monitor is the parent of them all.
			own.Flags |= unix.CLONE_PARENT
		}
	}
	own.Stack, own.TLS = t.OwnStack(c.Clone), t.Own(c.TLS)
	return replica.Request{Nr: sys.Clone, Args: t.ABI().CloneArgs(own)}
}

// spawnAll makes the child in every replica, and leaves the parents stopped inside the call.
func (c *cloneCall) spawnAll() error {
	s, threads := c.parent, c.call.Threads
	addsThread := c.Has(unix.CLONE_VM) && !c.Has(unix.CLONE_VFORK)
	if addsThread {
		s.private.ForeseeThread(threads)
		if err := s.awaitFirstScans(); err != nil {
			return err
		}
	}
	// Code can be patched only while no other thread runs it.
	if addsThread && s.memory.PatchesThreads() {
		if err := s.memory.agent.Start(threads); err != nil {
			return err
		}
	}
	s.m.cloning++
	defer func() { s.m.cloning-- }()
	var tids []tracee.TID
	for t := range threads.All() {
		tid, result, err := t.Spawn(c.request(t))
		for err == nil && !t.IsLeader() && result.Interrupted() {
			tid, result, err = t.Spawn(c.request(t))
		}
		if err == nil && tid == 0 && !t.IsLeader() {
			err = fmt.Errorf("replica %d could not follow the leader's clone; each replica counts against the limits on processes: %w", t.Index(), result.Errno())
		}
		if tid == 0 || err != nil {
			c.refused = result
			return err
		}
		tids = append(tids, tid)
	}
	c.child = tids[0]
	c.tellParents()
	c.adopt(tids)
	return nil
}

// tellParents writes what the kernel has written only for the leader. It too ignores a bad address.
func (c *cloneCall) tellParents() {
	for t := range c.call.Threads.All() {
		if c.Has(unix.CLONE_PARENT_SETTID) {
			mem.Store(t, t.Own(c.ParentTID), c.child)
		}
		if !c.Has(unix.CLONE_PIDFD) {
			continue
		}
		if fd, ok := mem.Load[tracee.FD](c.call.Leader(), c.PidFD); ok {
			mem.Store(t, t.Own(c.PidFD), fd)
		}
	}
}

// adopt makes a set of the children.
func (c *cloneCall) adopt(tids []tracee.TID) {
	s, p := c.parent, c.parent.process
	if !c.Has(unix.CLONE_THREAD) {
		p = c.newProcess(tids)
	}
	if c.Has(unix.CLONE_THREAD) != c.Has(unix.CLONE_FILES) {
		s.process.duplicates.Bar()
		p.duplicates.Bar()
	}
	child := p.newSet(tids, s, s.Mask())
	s.memory.agent.Tell(func(l Listener) { l.Spawned(s.agent.Identity(), child.agent.Identity()) })
	if c.Has(unix.CLONE_CHILD_CLEARTID) {
		child.futexes.ClearAtExit(c.ChildTID)
	}
	for parent := range c.call.Threads.All() {
		child.Threads()[parent.Index()].Inherit(parent, c.Clone)
	}
	wanted := c.Clone
	child.start(func(threads replica.Group) error {
		for t := range threads.Followers().All() {
			if wanted.Has(unix.CLONE_CHILD_SETTID) {
				mem.Store(t, t.Own(wanted.ChildTID), tids[0])
			}
		}
		return cmp.Or(threads.Each(replica.Stopped.KeepThreadPointer), threads.Leader().ApplyMask())
	})
}

func (c *cloneCall) newProcess(pids []tracee.TID) *process {
	m, parent, memory := c.parent.m, c.parent.process, c.parent.memory
	if !c.Has(unix.CLONE_VM) {
		memory = m.forkAddressSpace(memory)
	}
	p := m.newProcess(m.run.NewProcess(pids, parent.ABI(), memory.Space), parent.signals.Fork(pids[0], c.Has(unix.CLONE_SIGHAND)), parent)
	p.memory = memory
	return p
}

// finish lets the parents return from the call, which after a vfork takes until the child is done.
func (c *cloneCall) finish() error {
	threads := c.call.Threads
	if err := threads.Each(replica.Stopped.Start); err != nil {
		return err
	}
	if err := threads.Each(func(t replica.Stopped) error { _, err := t.Finish(); return err }); err != nil {
		return err
	}
	c.call.Answer(calls.Result(c.child))
	return c.parent.signals.Look()
}

const namespaceFlags = unix.CLONE_NEWNS | unix.CLONE_NEWCGROUP | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC | unix.CLONE_NEWUSER | unix.CLONE_NEWPID |
	unix.CLONE_NEWNET | unix.CLONE_NEWTIME
