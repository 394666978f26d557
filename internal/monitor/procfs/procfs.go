// Package procfs looks after the files that a program opens in /proc. Some would show the leader's
// addresses to every replica, or give a way around the monitor.
package procfs

import (
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"tandem/internal/monitor/check"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/guard"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// Watcher is told when a process opens a file that needs more of the monitor.
type Watcher interface {
	// OpenedStatus follows the opening of one that shows where its threads may run.
	OpenedStatus()
	// OpensEmulated runs before it gets one whose reads the monitor must see.
	OpensEmulated()
	// OpenedLabel follows the opening of one through which a thread can change its security label.
	OpenedLabel()
}

// Files holds those that one process has open.
type Files struct {
	tree       guard.Tree
	watcher    Watcher
	duplicates *execute.Descriptors
	emulated   map[tracee.FD]*ownFile
	status     []tracee.FD
}

// New returns those of a process. Its parent is nil for the first.
func New(tree guard.Tree, watcher Watcher, duplicates *execute.Descriptors, parent *Files) *Files {
	f := &Files{tree: tree, watcher: watcher, duplicates: duplicates}
	if parent != nil {
		f.emulated = maps.Clone(parent.emulated)
	}
	return f
}

// ShowsCores reports whether the process has its status open.
func (f *Files) ShowsCores() bool { return len(f.status) > 0 }

// EmulatesAny reports whether it has a file whose contents differ between replicas.
func (f *Files) EmulatesAny() bool { return len(f.emulated) > 0 }

// Emulates reports whether a descriptor is for one.
func (f *Files) Emulates(fd tracee.FD) bool { return f.emulated[fd] != nil }

// Closes runs before a descriptor is closed.
func (f *Files) Closes(fd tracee.FD) {
	delete(f.emulated, fd)
	f.status = slices.DeleteFunc(f.status, func(open tracee.FD) bool { return open == fd })
}

// Opened looks at the file that a call has just opened, whatever path led to it. It may change the answer.
func (f *Files) Opened(c *check.Call) error {
	fd, process := tracee.FD(c.Result()), c.Set().Process()
	if f.duplicates.IsNamedFile(fd) {
		return nil
	}
	link := c.Set().Leader().ID().FDPath(fd)
	target, _ := os.Readlink(link) // Another thread may have closed it already.
	if strings.HasPrefix(target, "/memfd:"+tracee.OwnMemory) {
		return process.Space().Refuse("opening "+report.Escape(target), "it is tandem's own memory")
	}
	id, name := threadFile(target)
	if id == 0 || !tracee.InProc(link) {
		return nil
	}
	if name == "mem" {
		space.Of(process).Record.Decline("opening /proc/PID/mem", unix.EACCES, "through it, a replica could change memory unchecked")
		return f.deny(c, fd)
	}
	if strings.Contains(target, "/attr/") && tracee.OpenForWriting(link) {
		f.watcher.OpenedLabel()
	}
	owner, tandems := f.tree.Owner(id)
	if name == "status" && owner == process {
		if !slices.Contains(f.status, fd) {
			f.status = append(f.status, fd)
		}
		f.watcher.OpenedStatus()
	}
	switch name {
	case "maps", "smaps", "smaps_rollup":
		if owner != nil && owner.Space() != nil {
			return f.emulate(c, fd, target, space.Of(owner), views[name])
		}
	case "stat", "auxv":
		if owner != nil && owner.Space() == process.Space() {
			return f.emulate(c, fd, target, space.Of(owner), views[name])
		}
		if name == "stat" || !tandems {
			return nil
		}
	case "map_files", "numa_maps", "pagemap", "syscall":
	default:
		if !tandems || !tracee.OpenForWriting(link) {
			return nil
		}
	}
	if owner == nil && !tandems {
		return nil
	}
	return f.deny(c, fd)
}

// threadFile splits a path at the last folder that could be a thread's in /proc.
func threadFile(file string) (id tracee.TID, name string) {
	folder, name := path.Split(file)
	for _, part := range slices.Backward(strings.Split(folder, "/")) {
		if id = tracee.ParseTID(part); id != 0 {
			break
		}
	}
	return id, name
}

// deny takes back a descriptor. Programs that go through /proc expect some files to be closed to them.
func (f *Files) deny(c *check.Call, fd tracee.FD) error {
	f.duplicates.Drop(fd)
	leader, err := c.Set().StopLeader()
	if err == nil {
		_, err = leader.Try(replica.Close(fd))
	}
	if err != nil {
		return err
	}
	return c.Fail(unix.EACCES)
}
