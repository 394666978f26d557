package tracee

import (
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// HasOwnRoot reports whether a thread's root folder is the monitor's, on the same mount.
func (t TID) HasOwnRoot() bool {
	var own, other unix.Statx_t
	const wanted = unix.STATX_INO | unix.STATX_MNT_ID
	return unix.Statx(unix.AT_FDCWD, "/", unix.AT_STATX_DONT_SYNC, wanted, &own) == nil &&
		unix.Statx(unix.AT_FDCWD, t.Path("root"), unix.AT_STATX_DONT_SYNC, wanted, &other) == nil &&
		own.Mask&wanted == wanted && own.Ino == other.Ino && own.Mnt_id == other.Mnt_id
}

// WorkingFolder returns a handle on a thread's, from which paths can be resolved.
func (t TID) WorkingFolder() (Duplicate, bool) {
	fd, err := unix.Open(t.Path("cwd"), unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return Duplicate{}, false
	}
	var system unix.Statfs_t
	setBorrowable(uintptr(fd), true)
	return Duplicate{fd: uintptr(fd), Kind: Directory, Named: unix.Fstatfs(fd, &system) == nil && isLocalType(system.Type)}, true
}

// HasOpen reports whether a thread has a descriptor, or whether that cannot be told.
func (t TID) HasOpen(fd FD) bool {
	var stat unix.Stat_t
	return unix.Lstat(t.FDPath(fd), &stat) != unix.ENOENT
}

// resolveCached is RESOLVE_CACHED, of Linux 5.12.
const resolveCached = 0x20

// Open opens a path in a Workspace. It fails rather than follow a link that /proc makes up, or wait for a
// disk or a server on the way. A Personal file is closed again.
func (f *FileSystems) Open(from Duplicate, path mem.Addr, flags uint64) (Duplicate, unix.Errno) {
	return f.open(from, path, flags, 0)
}

// onlyRegular is OPENAT2_REGULAR. A kernel that lacks it gives EINVAL.
const onlyRegular = 1 << 32

// OpenPlain is Open for a path that has not been looked at. It opens nothing but a regular file, or with O_DIRECTORY a
// folder, and only on the mount where the path starts. That is the root's, or else from must be on a local file system.
func (f *FileSystems) OpenPlain(from Duplicate, path mem.Addr, flags uint64) (Duplicate, unix.Errno) {
	if flags&unix.O_DIRECTORY == 0 {
		flags |= onlyRegular
	}
	if f.rootIsLocal == nil {
		var root unix.Statfs_t
		f.rootIsLocal = new(unix.Statfs("/", &root) == nil && isLocalType(root.Type))
	}
	if !*f.rootIsLocal || !from.Named {
		return Duplicate{}, unix.EXDEV
	}
	return f.open(from, path, flags, unix.RESOLVE_NO_XDEV)
}

func (f *FileSystems) open(from Duplicate, path mem.Addr, flags, resolve uint64) (Duplicate, unix.Errno) {
	how := unix.OpenHow{Flags: flags | unix.O_CLOEXEC, Resolve: resolve | unix.RESOLVE_NO_MAGICLINKS | resolveCached}
	own, _, errno := unix.RawSyscall6(unix.SYS_OPENAT2, from.fd, uintptr(path), uintptr(unsafe.Pointer(&how)), unsafe.Sizeof(how), 0, 0)
	if errno != 0 {
		return Duplicate{}, errno
	}
	return f.sort(own), 0
}

// EmptyPath is the address of one, for Duplicate.Call and Call32.
var EmptyPath = sync.OnceValue(func() uint64 {
	page, _ := NewWorkspace(mem.PageSize) // Without it a call fails, and is left to the leader.
	return uint64(page.Start)
})

// Number is the descriptor, as a further argument of Call.
func (d Duplicate) Number() uint64 { return uint64(d.fd) }

// File returns a further descriptor for the same open file.
func (d Duplicate) File() (*os.File, error) {
	fd, err := unix.FcntlInt(d.fd, unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("fcntl", err)
	}
	return os.NewFile(uintptr(fd), "a file of the program's"), nil
}

// CanPassDescriptors reports whether a process that the monitor has started may make a local socket, as
// LeaveIn needs. A service manager can forbid that.
func CanPassDescriptors() bool {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	return unix.Bind(fd, &unix.SockaddrUnix{}) == nil
}

// Call makes a call in the monitor that names no descriptor. Its pointers must lead into a Workspace.
func Call(number uintptr, args Args) int64 { return Duplicate{fd: uintptr(args[0])}.Call(number, args) }
