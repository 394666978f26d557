package tracee

import "golang.org/x/sys/unix"

// WaitsForRoom reports whether only a signal could now end a process's write to fd before all is sent.
func (t TID) WaitsForRoom(fd FD) bool {
	table, err := t.Descriptors(new(FileSystems))
	if err != nil {
		return false
	}
	defer table.Close()
	own, err := unix.PidfdGetfd(table.pidfd, int(fd), 0)
	if err != nil {
		return false
	}
	defer unix.Close(own)
	if !(Duplicate{fd: uintptr(own)}).Blocks() || !isStream(own) {
		return false
	}
	if limit, err := unix.GetsockoptTimeval(own, unix.SOL_SOCKET, unix.SO_SNDTIMEO); err == nil && limit.Nano() != 0 {
		return false
	}
	// Only an error or a hang-up is reported unasked.
	state := []unix.PollFd{{Fd: int32(own)}}
	_, _ = unix.Poll(state, 0) // If it is interrupted, it has found neither.
	return state[0].Revents == 0
}

// isStream reports whether fd is a pipe, a socket or a terminal.
func isStream(fd int) bool {
	var stat unix.Statx_t
	_ = unix.Statx(fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_TYPE, &stat) // On failure it is of no type.
	switch stat.Mode & unix.S_IFMT {
	case unix.S_IFIFO, unix.S_IFSOCK:
		return true
	case unix.S_IFCHR:
		_, err := unix.IoctlGetTermios(fd, unix.TCGETS)
		return err == nil
	}
	return false
}
