// Package guard keeps calls that all replicas agree on from acting on tandem's own processes: the
// monitor and the followers.
package guard

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// Tree is the processes of a run.
type Tree interface {
	// Owner returns the program's process if an id is a leader's, and else reports whether it is tandem's.
	Owner(id tracee.TID) (programs *replica.Process, tandems bool)
	// HasFollowerIn reports whether a process group holds a follower.
	HasFollowerIn(group tracee.TID) bool
}

func isTandems(tree Tree, id tracee.TID) bool {
	_, tandems := tree.Owner(id)
	return tandems
}

// Settings keeps the program from setting the limits or scheduling of tandem's processes, and from
// naming one as the receiver of a descriptor's signals. It reports whether it has answered the call.
func Settings(c *check.Call, tree Tree) bool {
	made := c.Sealed()
	subject := subjectOf(&made)
	if subject == 0 || !isTandems(tree, subject) {
		return false
	}
	c.Answer(calls.Failure(unix.EPERM))
	return true
}

// subjectOf returns the one thread or process whose settings a call changes, or else no valid id.
func subjectOf(c *calls.Call) tracee.TID {
	const ioprioProcess, ownerGroup = 1, 2
	switch nr, args := c.Nr, c.Args; {
	case nr == sys.SchedSetaffinity, nr == sys.SchedSetparam, nr == sys.SchedSetscheduler, nr == sys.SchedSetattr,
		nr == sys.Prlimit64 && args[2] != 0:
		return tracee.TID(args[0])
	case nr == sys.Setpriority && int32(args[0]) == unix.PRIO_PROCESS, nr == sys.IoprioSet && int32(args[0]) == ioprioProcess:
		return tracee.TID(args[1])
	case nr == sys.Fcntl && uint32(args[1]) == unix.F_SETOWN:
		return tracee.TID(args[2])
	case nr == sys.Fcntl && uint32(args[1]) == unix.F_SETOWN_EX:
		if owner, _ := mem.Load[[2]tracee.TID](c.Mem, mem.Addr(args[2])); owner[0] != ownerGroup {
			return owner[1]
		}
	case nr == sys.Ioctl && (uint32(args[1]) == calls.FioSetOwn || uint32(args[1]) == unix.SIOCSPGRP):
		owner, _ := mem.Load[tracee.TID](c.Mem, mem.Addr(args[2]))
		return owner
	}
	return 0
}
