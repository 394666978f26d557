package tracee

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// FileKind sorts open files by what the monitor can do with them in a process's stead.
type FileKind uint8

// The kinds.
const (
	Personal    FileKind = iota // what it does may depend on who asks, as with /proc and terminals
	DiskFile                    // a regular file on a local file system
	Directory                   // on one too
	PlainDevice                 // /dev/null and its kin, which never wait
	Pipe
	NetworkSocket
	LocalSocket // its peer can ask who sent a message
	Anonymous   // epoll, among others
	Link        // a symbolic one on a local file system, opened with O_PATH
)

// FileKinds is a set of them.
type FileKinds uint16

// Has reports whether it holds one.
func (set FileKinds) Has(kind FileKind) bool { return set&(1<<kind) != 0 }

// Descriptors gives access to the open files of a traced process.
type Descriptors struct {
	pidfd   int
	systems *FileSystems
}

// FileSystems remembers which are on this machine. The zero value knows none yet.
type FileSystems struct {
	local       map[uint64]bool // by device
	rootIsLocal *bool
}

// Descriptors opens a process's table.
func (t TID) Descriptors(systems *FileSystems) (*Descriptors, error) {
	pidfd, err := unix.PidfdOpen(int(t), 0)
	if err != nil {
		return nil, err
	}
	return &Descriptors{pidfd, systems}, nil
}

// Close lets go of the table, but not of the duplicates.
func (d *Descriptors) Close() { _ = unix.Close(d.pidfd) }

// A Duplicate is the monitor's own descriptor for a file that a process has open. One of a
// Personal file holds nothing.
type Duplicate struct {
	fd   uintptr
	Kind FileKind
	ID   FileID
	// Named means a file or directory that is linked into a local file system.
	Named bool
}

// Duplicate returns one for fd, unless that is closed or the monitor has no descriptors left.
func (d *Descriptors) Duplicate(fd FD) (Duplicate, bool) {
	own, _, errno := unix.RawSyscall(unix.SYS_PIDFD_GETFD, uintptr(d.pidfd), uintptr(fd), 0)
	if errno != 0 {
		return Duplicate{}, false
	}
	return d.systems.sort(own), true
}

// sort takes over a descriptor of the monitor's.
func (f *FileSystems) sort(own uintptr) Duplicate {
	var stat unix.Statx_t
	copied := Duplicate{fd: own, Kind: f.kindOf(int(own), &stat)}
	copied.ID = FileID{unix.Mkdev(stat.Dev_major, stat.Dev_minor), stat.Ino}
	copied.Named = (copied.Kind == DiskFile || copied.Kind == Directory) && stat.Nlink > 0
	if copied.Kind == Personal {
		closeOwn(own) // Nothing has been written through it.
	} else {
		setBorrowable(own, true)
	}
	return copied
}

func (f *FileSystems) kindOf(fd int, stat *unix.Statx_t) FileKind {
	// An ordinary stat could wait for a server.
	if _, _, errno := unix.RawSyscall6(unix.SYS_STATX, uintptr(fd), uintptr(unsafe.Pointer(&emptyPath)),
		unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_TYPE|unix.STATX_NLINK|unix.STATX_INO, uintptr(unsafe.Pointer(stat)), 0); errno != 0 {
		return Personal
	}
	const memoryDevices, null, zero, urandom = 1, 3, 5, 9
	switch kind := stat.Mode & unix.S_IFMT; {
	case kind == 0:
		return Anonymous
	case kind == unix.S_IFIFO:
		return Pipe
	case kind == unix.S_IFSOCK:
		return socketKind(fd)
	case kind == unix.S_IFCHR && stat.Rdev_major == memoryDevices && (stat.Rdev_minor == null || stat.Rdev_minor == zero || stat.Rdev_minor == urandom):
		return PlainDevice
	case kind == unix.S_IFREG && f.isLocal(fd, stat):
		return DiskFile
	case kind == unix.S_IFDIR && f.isLocal(fd, stat):
		return Directory
	case kind == unix.S_IFLNK && f.isLocal(fd, stat):
		return Link
	}
	return Personal
}

var emptyPath byte

func socketKind(fd int) FileKind {
	switch family, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN); family {
	case unix.AF_INET, unix.AF_INET6:
		return NetworkSocket
	case unix.AF_UNIX:
		return LocalSocket
	}
	return Personal
}

func (f *FileSystems) isLocal(fd int, stat *unix.Statx_t) bool {
	device := unix.Mkdev(stat.Dev_major, stat.Dev_minor)
	local, known := f.local[device]
	if !known {
		var system unix.Statfs_t
		local = unix.Fstatfs(fd, &system) == nil && isLocalType(system.Type)
		if f.local == nil {
			f.local = map[uint64]bool{}
		}
		f.local[device] = local
	}
	return local
}

func isLocalType(magic int64) bool {
	switch magic {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC:
		return true
	}
	return false
}

// Close lets go of the file.
func (d Duplicate) Close() {
	if d.Kind != Personal {
		setBorrowable(d.fd, false)
		closeOwn(d.fd) // The process's own close reports any error.
	}
}

// Blocks reports whether the process's own calls on the file would wait.
func (d Duplicate) Blocks() bool { return d.Flags()&unix.O_NONBLOCK == 0 }

// IsReadable reports whether a read of the file, or a wait on it, would return at once.
func (d Duplicate) IsReadable() bool { return d.poll(unix.POLLIN) != 0 }

func (d Duplicate) poll(events int16) int16 {
	asked := unix.PollFd{Fd: int32(d.fd), Events: events}
	_, _, _ = unix.RawSyscall(unix.SYS_POLL, uintptr(unsafe.Pointer(&asked)), 1, 0) // It cannot fail for one descriptor.
	return asked.Revents
}

// OpenFlags are O_RDONLY and its kin.
type OpenFlags uint32

// Flags returns those of the open file.
func (d Duplicate) Flags() OpenFlags { return OpenFlags(d.Call(unix.SYS_FCNTL, Args{1: unix.F_GETFL})) }

// SetFlags changes O_NONBLOCK, which cannot fail.
func (d Duplicate) SetFlags(flags OpenFlags) {
	d.Call(unix.SYS_FCNTL, Args{1: unix.F_SETFL, uint64(flags)})
}

// Call makes a call in the monitor, with the duplicate for its first argument. Any pointer among the
// others must lead into a Workspace. An error is returned as the kernel gives it.
func (d Duplicate) Call(number uintptr, args Args) int64 {
	return outcome(unix.RawSyscall6(number, d.fd, uintptr(args[1]), uintptr(args[2]), uintptr(args[3]), uintptr(args[4]), uintptr(args[5])))
}

// CallNow is Call for read, write and pread64. It gives EAGAIN rather
// than wait, and EOPNOTSUPP where the kernel cannot promise that.
func (d Duplicate) CallNow(number uintptr, args Args) int64 {
	position, modern := ^uintptr(0), uintptr(unix.SYS_PREADV2)
	switch number {
	case unix.SYS_PREAD64:
		position = uintptr(args[3])
	case unix.SYS_WRITE:
		modern = unix.SYS_PWRITEV2
	}
	vector := [2]uint64{args[1], args[2]}
	return outcome(unix.RawSyscall6(modern, d.fd, uintptr(unsafe.Pointer(&vector)), 1, position, 0, unix.RWF_NOWAIT))
}

func outcome(result, _ uintptr, errno unix.Errno) int64 {
	if errno != 0 {
		return -int64(errno)
	}
	return int64(result)
}
