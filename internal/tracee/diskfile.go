package tracee

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// FileID tells a file from all others that are open.
type FileID struct{ device, inode uint64 }

// Slack returns how many bytes can be added to a disk file within its last block, for which neither the
// disk nor a quota needs more room. It is zero unless the next write goes there, and the disk is far from full.
func (d Duplicate) Slack(appends bool) uint64 {
	const ample, largestBlock = 256 << 20, 4096
	if !d.Named && d.mayBeSealed() {
		return 0
	}
	var stat unix.Stat_t
	var system unix.Statfs_t
	// What a write does to the set-id bits depends on who makes it.
	if unix.Fstat(int(d.fd), &stat) != nil || stat.Mode&(unix.S_ISUID|unix.S_ISGID) != 0 || !appends && d.Call(unix.SYS_LSEEK, Args{2: unix.SEEK_CUR}) != stat.Size ||
		unix.Fstatfs(int(d.fd), &system) != nil || system.Bsize <= 0 || system.Bavail*uint64(system.Bsize) < ample {
		return 0
	}
	block := min(system.Bsize, largestBlock)
	return uint64((block - stat.Size%block) % block)
}

// mayBeSealed reports whether the file is a memfd whose writes fail, or can be made to.
func (d Duplicate) mayBeSealed() bool {
	seals := d.Call(unix.SYS_FCNTL, Args{1: unix.F_GET_SEALS})
	return seals >= 0 && seals != unix.F_SEAL_SEAL
}

// Write is for a file that has no reader to wait for.
func (d Duplicate) Write(bytes []byte) (int, unix.Errno) {
	written, _, errno := unix.RawSyscall(unix.SYS_WRITE, d.fd, uintptr(unsafe.Pointer(&bytes[0])), uintptr(len(bytes)))
	if errno != 0 {
		return 0, errno
	}
	return int(written), 0
}
