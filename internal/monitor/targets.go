package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// owner finds out whose thread or process an id is. It returns the program's process if the id is a
// leader's. The monitor and the followers are tandem's, and no call may act on them.
func (m *monitor) owner(id tracee.TID) (programs *process, tandems bool) {
	if t := m.threads[id]; t != nil && t.replica == 0 {
		return t.set.process, false
	}
	if id <= 0 {
		return nil, false
	}
	pid, _ := id.Process()
	if p := m.processes[pid]; p != nil && p.pids[0] == pid {
		return p, false
	}
	return nil, pid == monitorPID || m.processes[pid] != nil
}

func (m *monitor) isTandems(id tracee.TID) bool {
	_, tandems := m.owner(id)
	return tandems
}

// guardSettings keeps the program from setting the limits or scheduling of tandem's processes, and
// from naming one as the receiver of a descriptor's signals.
func (s *set) guardSettings() func() error {
	if made := s.checkedCall(); s.m.isTandems(subjectOf(&made)) {
		return s.answering(failure(unix.EPERM))
	}
	return nil
}

// subjectOf returns the one thread or process whose settings a call changes, or else no valid id.
func subjectOf(c *calls.Call) tracee.TID {
	const ioprioProcess, ownerGroup = 1, 2
	switch nr, args := c.Nr, c.Args; {
	case nr == unix.SYS_SCHED_SETAFFINITY, nr == unix.SYS_SCHED_SETPARAM, nr == unix.SYS_SCHED_SETSCHEDULER, nr == unix.SYS_SCHED_SETATTR,
		nr == unix.SYS_PRLIMIT64 && args[2] != 0:
		return tracee.TID(args[0])
	case nr == unix.SYS_SETPRIORITY && int32(args[0]) == unix.PRIO_PROCESS, nr == unix.SYS_IOPRIO_SET && int32(args[0]) == ioprioProcess:
		return tracee.TID(args[1])
	case nr == unix.SYS_FCNTL && uint32(args[1]) == unix.F_SETOWN:
		return tracee.TID(args[2])
	case nr == unix.SYS_FCNTL && uint32(args[1]) == unix.F_SETOWN_EX:
		if owner, _ := mem.Load[[2]tracee.TID](c.Mem, mem.Addr(args[2])); owner[0] != ownerGroup {
			return owner[1]
		}
	case nr == unix.SYS_IOCTL && (uint32(args[1]) == calls.FioSetOwn || uint32(args[1]) == unix.SIOCSPGRP):
		owner, _ := mem.Load[tracee.TID](c.Mem, mem.Addr(args[2]))
		return owner
	}
	return 0
}
