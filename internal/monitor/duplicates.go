package monitor

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/tracee"
)

// duplicates holds the monitor's own descriptors for a leader's open files. Each is closed before
// the leader's is, so the program's close is still the last.
type duplicates struct {
	table   *tracee.Descriptors
	files   map[tracee.FD]tracee.Duplicate
	closing int // calls in progress that may close a descriptor
	// unseen holds the descriptors whose close a leader was left to make by itself, until it is next seen.
	unseen []tracee.FD
	barred bool // the process's threads do not have one table to themselves
}

// duplicate returns the monitor's descriptor for one of the leader's.
func (p *process) duplicate(fd tracee.FD) (tracee.Duplicate, bool) {
	d := &p.duplicates
	if file, ok := d.files[fd]; ok {
		return file, true
	}
	if fd < 0 || slices.Contains(d.unseen, fd) {
		return tracee.Duplicate{}, false
	}
	return p.duplicateAfresh(fd)
}

// isNamedFile reports whether a descriptor that has just been opened is an ordinary file or directory.
func (s *set) isNamedFile(fd tracee.FD) bool {
	if s.m.Policy == calls.Strict {
		return false
	}
	s.dropDuplicate(fd)
	file, ok := s.duplicateAfresh(fd)
	if file.Kind == tracee.DiskFile && !file.Named {
		s.dropDuplicate(fd) // The monitor may yet take it away from the leader.
	}
	return ok && file.Named
}

func (p *process) duplicateAfresh(fd tracee.FD) (tracee.Duplicate, bool) {
	d := &p.duplicates
	if d.barred || d.closing > 0 || p.m.duplicates >= p.m.spareDescriptors {
		return tracee.Duplicate{}, false
	}
	if d.table == nil {
		table, err := p.pids[0].Descriptors()
		if err != nil {
			return tracee.Duplicate{}, false
		}
		d.table, d.files = table, map[tracee.FD]tracee.Duplicate{}
		p.m.duplicates++
	}
	file, ok := d.table.Duplicate(fd)
	if ok {
		d.files[fd] = file
		p.m.duplicates++
	}
	return file, ok
}

func (p *process) dropDuplicate(fd tracee.FD) {
	if file, ok := p.duplicates.files[fd]; ok {
		file.Close()
		delete(p.duplicates.files, fd)
		p.m.duplicates--
	}
}

func (p *process) dropDuplicates() {
	d := &p.duplicates
	for fd := range d.files {
		p.dropDuplicate(fd)
	}
	if d.table != nil {
		d.table.Close()
		d.table = nil
		p.m.duplicates--
	}
}

func (p *process) barDuplicates() {
	p.dropDuplicates()
	p.duplicates.barred = true
}

// closeIsCertain reports whether the current call closes a file for which that cannot fail.
func (s *set) closeIsCertain() bool {
	file, ok := s.duplicates.files[tracee.FD(s.calls[0].Args[0])]
	return s.calls[0].Nr == unix.SYS_CLOSE && ok && file.Kind != tracee.Personal && s.leader().inCall && !s.leader().stale
}

// leaveClose answers the followers, and has the leader make its close on its way back to the
// program. That saves the stop at which the monitor would only learn that it has succeeded.
func (s *set) leaveClose() error {
	s.foresee()
	s.unseenClose, s.closeDue = tracee.FD(s.calls[0].Args[0]), true
	s.duplicates.unseen = append(s.duplicates.unseen, s.unseenClose)
	for _, t := range s.followers() {
		t.answer(0)
	}
	return nil
}

// settleClose has the leader make that close now, since the monitor has another use for it first.
func (s *set) settleClose() error {
	if !s.closeDue {
		return nil
	}
	s.closeDue = false
	result, err := s.leader().try(s.leader().asMade())
	s.leader().answer(result)
	return err
}

// sawClose runs when the leader has come to its next rendezvous.
func (s *set) sawClose() {
	d := &s.duplicates
	if i := slices.Index(d.unseen, s.unseenClose); i >= 0 {
		d.unseen = slices.Delete(d.unseen, i, i+1)
	}
	s.unseenClose = -1
}

// foresee notes what the current call will mean for calls that the monitor makes itself. It
// reports whether the call may close a descriptor.
func (s *set) foresee() (closes bool) {
	switch args := &s.calls[0].Args; s.calls[0].Nr {
	case unix.SYS_CLOSE:
		s.dropDuplicate(tracee.FD(args[0]))
		delete(s.mapsFiles, tracee.FD(args[0]))
		s.statusFiles = slices.DeleteFunc(s.statusFiles, func(fd tracee.FD) bool { return fd == tracee.FD(args[0]) })
		return true
	case unix.SYS_DUP2, unix.SYS_DUP3:
		s.dropDuplicate(tracee.FD(args[1]))
		return true
	case unix.SYS_CLOSE_RANGE, unix.SYS_EXECVE, unix.SYS_EXECVEAT, unix.SYS_EXIT_GROUP:
		if s.calls[0].Nr == unix.SYS_CLOSE_RANGE && args[2]&unix.CLOSE_RANGE_UNSHARE != 0 && len(s.sets) > 1 {
			s.barDuplicates()
		}
		s.dropDuplicates()
		return true
	case unix.SYS_UNSHARE:
		if args[0]&unix.CLONE_FILES != 0 && len(s.sets) > 1 {
			s.barDuplicates()
		}
	case unix.SYS_SIGNALFD, unix.SYS_SIGNALFD4:
		s.m.signalFDs = true
	case unix.SYS_SETUID, unix.SYS_SETREUID, unix.SYS_SETRESUID, unix.SYS_SETFSUID, unix.SYS_CAPSET,
		unix.SYS_SETGID, unix.SYS_SETREGID, unix.SYS_SETRESGID, unix.SYS_SETFSGID, unix.SYS_SETGROUPS:
		s.m.ownRights = true
	case unix.SYS_SETRLIMIT:
		s.m.ownRights = s.m.ownRights || uint32(args[0]) == unix.RLIMIT_FSIZE
	case unix.SYS_PRLIMIT64:
		s.m.ownRights = s.m.ownRights || uint32(args[1]) == unix.RLIMIT_FSIZE && args[2] != 0
	}
	return false
}

// proxyLimits is what keeps the monitor from making calls itself, in any process.
type proxyLimits struct {
	duplicates, spareDescriptors int
	ownRights                    bool // some process may have other rights or limits than the monitor
	signalFDs                    bool
}

func newProxyLimits() proxyLimits {
	var files, size unix.Rlimit
	// On failure both are zero, which leaves every call to the leader.
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &files)
	_ = unix.Getrlimit(unix.RLIMIT_FSIZE, &size)
	return proxyLimits{spareDescriptors: int(min(files.Cur, 1<<20))/2 - 64, ownRights: size.Cur != unix.RLIM_INFINITY}
}
