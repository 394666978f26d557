package tracee

import (
	"os"
	"path"
	"strconv"

	"golang.org/x/sys/unix"
)

// Self is the monitor's own process.
var Self = TID(os.Getpid())

// Processes lists the processes that /proc shows.
func Processes() ([]TID, error) {
	entries, err := os.ReadDir("/proc")
	var all []TID
	for _, entry := range entries {
		if pid := ParseTID(entry.Name()); pid != 0 {
			all = append(all, pid)
		}
	}
	return all, err
}

// ParseTID reads the name of a folder in /proc. It returns zero for one that is no thread's.
func ParseTID(name string) TID {
	id, _ := strconv.ParseUint(name, 10, 31)
	return TID(id)
}

// Group returns the thread's process group, or no valid id if it has ended.
func (t TID) Group() TID {
	group, _ := unix.Getpgid(int(t))
	return TID(group)
}

// NamedBy returns the thread or process that one of t's descriptors stands for in
// pidfd_send_signal, or zero. That call takes a pidfd, a folder of /proc, or a number that
// means the caller.
func (t TID) NamedBy(fd FD) TID {
	const selfThread, selfProcess = -10000, -10001
	if fd == selfThread {
		return t
	}
	if fd == selfProcess {
		pid, _ := t.Process()
		return pid
	}
	if pid, ok := t.field("fdinfo/"+strconv.Itoa(int(fd)), "Pid", 10); ok {
		return TID(pid)
	}
	if folder, _ := os.Readlink(t.FDPath(fd)); InProc(t.FDPath(fd)) {
		return ParseTID(path.Base(folder))
	}
	return 0
}

// InProc reports whether a path leads to a file of a proc file system, wherever that is mounted.
func InProc(path string) bool {
	var system unix.Statfs_t
	return unix.Statfs(path, &system) == nil && system.Type == unix.PROC_SUPER_MAGIC
}
