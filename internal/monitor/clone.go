package monitor

import (
	"fmt"
	"maps"

	"golang.org/x/sys/unix"

	"tandem/internal/agent"
	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// cloneArgs is the kernel's struct clone_args. Every way of making a thread or process is
// turned into one, and run as a plain clone, whose arguments no other thread can change.
type cloneArgs struct {
	Flags                      uint64
	PidFD, ChildTID, ParentTID mem.Addr
	ExitSignal                 uint64
	Stack                      mem.Addr
	StackSize                  uint64
	TLS                        mem.Addr
}

const cloneArgsSize, exitSignalMask = 64, 0xff

// knownCloneFlags leaves out those that would make a namespace, escape tracing or choose ids.
const knownCloneFlags = unix.CLONE_VM | unix.CLONE_FS | unix.CLONE_FILES | unix.CLONE_SIGHAND | unix.CLONE_PIDFD |
	unix.CLONE_PTRACE | unix.CLONE_VFORK | unix.CLONE_PARENT | unix.CLONE_THREAD | unix.CLONE_SYSVSEM | unix.CLONE_SETTLS |
	unix.CLONE_PARENT_SETTID | unix.CLONE_CHILD_CLEARTID | unix.CLONE_DETACHED | unix.CLONE_CHILD_SETTID | unix.CLONE_IO

func (c cloneArgs) has(flag uint64) bool { return c.Flags&flag != 0 }

// readClone decodes the leader's call. clone3 gets ENOSYS for what a plain clone cannot do, and
// C libraries then do without.
func (s *set) readClone() (cloneArgs, unix.Errno) {
	args := s.calls[0].Args
	switch s.calls[0].Nr {
	case unix.SYS_FORK:
		return cloneArgs{ExitSignal: uint64(unix.SIGCHLD)}, 0
	case unix.SYS_VFORK:
		return cloneArgs{Flags: unix.CLONE_VM | unix.CLONE_VFORK, ExitSignal: uint64(unix.SIGCHLD)}, 0
	case unix.SYS_CLONE:
		return cloneArgs{Flags: uint64(uint32(args[0])) &^ exitSignalMask, ExitSignal: args[0] & exitSignalMask, Stack: mem.Addr(args[1]),
			ParentTID: mem.Addr(args[2]), PidFD: mem.Addr(args[2]), ChildTID: mem.Addr(args[3]), TLS: mem.Addr(args[4])}, 0
	}
	c, ok := mem.Load[cloneArgs](s.leader(), mem.Addr(args[0]))
	chosenIDs, _ := mem.Load[[2]uint64](s.leader(), mem.Addr(args[0]).Add(cloneArgsSize))
	switch {
	case args[1] < cloneArgsSize || ok && (c.ExitSignal > exitSignalMask || c.Flags&exitSignalMask != 0 || (c.Stack == 0) != (c.StackSize == 0)):
		return c, unix.EINVAL
	case !ok:
		return c, unix.EFAULT
	case c.Flags>>32 != 0 || args[1] >= cloneArgsSize+16 && chosenIDs[1] != 0:
		return c, unix.ENOSYS
	}
	c.Stack = c.Stack.Add(c.StackSize)
	return c, 0
}

// request is the clone that one replica makes.
func (c cloneArgs) request(t *thread) request {
	// The monitor clears the tid word itself, as a sync op, and writes the leader's tid for followers.
	flags, parentWord := c.Flags&^unix.CLONE_CHILD_CLEARTID|c.ExitSignal, c.ParentTID
	if c.has(unix.CLONE_PIDFD) {
		flags, parentWord = flags&^unix.CLONE_PARENT_SETTID, c.PidFD
	}
	if t.replica > 0 {
		flags &^= unix.CLONE_PIDFD | unix.CLONE_PARENT_SETTID | unix.CLONE_CHILD_SETTID
		if !c.has(unix.CLONE_THREAD) {
			// Followers never wait for their children, so the monitor is the parent of them all.
			flags |= unix.CLONE_PARENT
		}
	}
	return call(unix.SYS_CLONE, flags, uint64(t.own(c.Stack)), uint64(parentWord), uint64(c.ChildTID), uint64(t.own(c.TLS)))
}

func (s *set) clone() error {
	c, errno := s.readClone()
	if errno != 0 {
		return s.answer(failure(errno))
	}
	if err := s.recheckClone(c); err != nil {
		return err
	}
	if unknown := c.Flags &^ knownCloneFlags; unknown != 0 {
		return s.refuse(fmt.Sprintf("clone with flags %#x", unknown), "a child in a new namespace, or an untraced one, cannot be replicated")
	}
	var child *set
	var refused calls.Result
	spawn := func() (err error) {
		// Code can be patched only while no other thread runs it.
		if sp := s.space; sp.agent != agent.None && sp.agent != agent.Serial && c.has(unix.CLONE_VM) && !c.has(unix.CLONE_VFORK) {
			err = s.startAgent()
		}
		if err == nil {
			child, refused, err = s.cloneAll(c)
		}
		return err
	}
	locked := func() error { return s.holding(&s.space.lock, spawn) }
	var err error
	if c.has(unix.CLONE_VM) {
		err = locked()
	} else {
		// The child gets a copy of the locks that other threads use, which must be alike in all replicas.
		err = s.halting(s.process, locked)
	}
	switch {
	case err != nil:
		return err
	case interrupted(refused):
		return s.rewind()
	case child == nil:
		return s.answer(refused)
	}
	if sp := s.space; c.has(unix.CLONE_VM) && c.has(unix.CLONE_VFORK) {
		sp.sleepers++
		defer func() { sp.sleepers-- }()
		s.passTurn()
	}
	id := child.leader().tid
	if err := each(s.threads, func(t *thread) error { return t.tid.Resume(tracee.RunCall, 0) }); err != nil {
		return err
	}
	if err := each(s.threads, func(t *thread) error { _, err := t.finish(); return err }); err != nil {
		return err
	}
	s.probe = s.signalWaiting()
	return s.answer(calls.Result(id))
}

// cloneAll makes the child in every replica, and leaves the parents stopped inside the call.
// If the leader's clone fails, it returns that result instead.
func (s *set) cloneAll(c cloneArgs) (*set, calls.Result, error) {
	s.m.cloning++
	defer func() { s.m.cloning-- }()
	var tids []tracee.TID
	for _, t := range s.threads {
		tid, result, err := t.spawn(c.request(t))
		for err == nil && t.replica > 0 && interrupted(result) {
			tid, result, err = t.spawn(c.request(t))
		}
		if err == nil && tid == 0 && t.replica > 0 {
			err = fmt.Errorf("replica %d could not follow the leader's clone; each replica counts against the limits on processes: %w", t.replica, result.Errno())
		}
		if tid == 0 || err != nil {
			return nil, result, err
		}
		tids = append(tids, tid)
	}
	for _, t := range s.threads {
		if c.has(unix.CLONE_PARENT_SETTID) {
			mem.Store(t, t.own(c.ParentTID), tids[0]) // The kernel too ignores a bad address.
		}
		if fd, ok := mem.Load[tracee.FD](s.leader(), c.PidFD); ok && c.has(unix.CLONE_PIDFD) {
			mem.Store(t, t.own(c.PidFD), fd)
		}
	}
	return s.adopt(c, tids), 0, nil
}

// spawn runs a clone up to the birth of the child, or else to its failure.
func (t *thread) spawn(r request) (tracee.TID, calls.Result, error) {
	if err := t.begin(r); err != nil {
		return 0, 0, err
	}
	event, err := t.next()
	if err != nil {
		return 0, 0, err
	}
	if event.Cause == tracee.Spawned {
		tid, err := t.tid.Relative()
		return tid, 0, err
	}
	result, err := t.returned()
	return 0, result, err
}

// adopt makes a set of the children of one clone.
func (s *set) adopt(c cloneArgs, tids []tracee.TID) *set {
	p := s.process
	if !c.has(unix.CLONE_THREAD) {
		sp, a := s.space, s.actions
		if !c.has(unix.CLONE_VM) {
			sp = sp.fork()
		}
		if !c.has(unix.CLONE_SIGHAND) {
			a = a.inherit()
		}
		p = s.m.newProcess(tids, sp, a)
		p.parent, p.dumpable, p.mapsFiles = s.process, s.dumpable, maps.Clone(s.mapsFiles)
	}
	if c.has(unix.CLONE_THREAD) != c.has(unix.CLONE_FILES) {
		s.barDuplicates()
		p.barDuplicates()
	}
	child := p.newSet(tids)
	child.inheritPlacement(s)
	child.mask, child.counterFree, child.sandboxing = s.mask, s.counterFree, s.sandboxing
	s.space.tell(func(l Listener) { l.Spawned(s.identity(), child.identity()) })
	if c.has(unix.CLONE_CHILD_CLEARTID) {
		child.clearTID = c.ChildTID
	}
	for r, t := range child.threads {
		// The child starts from the program's registers, not from those of the injected call.
		t.regs = s.threads[r].regs
		t.answer(0)
		if c.Stack != 0 {
			t.regs.Rsp = uint64(t.own(c.Stack))
		}
		if c.has(unix.CLONE_SETTLS) {
			t.regs.Fs_base = uint64(t.own(c.TLS))
		}
	}
	child.spawn(func() error { return child.awaken(c) })
	return child
}

// awaken waits for the first stop of a new set's threads.
func (s *set) awaken(c cloneArgs) error {
	err := each(s.threads, func(t *thread) error {
		event, err := t.next()
		if err == nil && c.has(unix.CLONE_CHILD_SETTID) && t.replica > 0 {
			mem.Store(t, t.own(c.ChildTID), s.leader().tid)
		}
		if err == nil && event.Cause == tracee.JobStopped {
			// Born into a stopped process: it must not run before the others do.
			if err = t.absorb(event, tracee.Run); err == nil {
				_, err = t.next()
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	return s.applyMask()
}
