package tracee

import (
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// ChannelName is the kernel's name for an unnamed pipe or for one socket, such as "pipe:[1234]". It is
// empty for any other file.
type ChannelName string

// IsPipe reports whether both ends have this name.
func (c ChannelName) IsPipe() bool { return strings.HasPrefix(string(c), "pipe:[") }

// ChannelOf returns what one of the thread's descriptors is for, and whether it is open at all.
func (t TID) ChannelOf(fd FD) (c ChannelName, open bool) {
	name, err := os.Readlink(t.FDPath(fd))
	if ChannelName(name).IsPipe() || strings.HasPrefix(name, "socket:[") {
		c = ChannelName(name)
	}
	return c, err == nil
}

// Channels returns those that the thread has open, with one descriptor for each.
func (t TID) Channels() map[ChannelName]FD {
	all := map[ChannelName]FD{}
	entries, _ := os.ReadDir(t.Path("fd")) // A thread that has ended has none.
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		if c, _ := t.ChannelOf(FD(fd)); c != "" {
			all[c] = FD(fd)
		}
	}
	return all
}

// End is the monitor's own descriptor for an end of a channel. No method of it waits, or takes any bytes.
type End int

// BorrowEnd duplicates one of the thread's descriptors, if that is still for the channel.
func (t TID) BorrowEnd(fd FD, c ChannelName) (End, bool) {
	const ofThread = unix.O_EXCL // PIDFD_THREAD, which came with Linux 6.9
	handle, err := unix.PidfdOpen(int(t), ofThread)
	if err != nil {
		pid, _ := t.Process()
		handle, err = unix.PidfdOpen(int(pid), 0)
	}
	if err != nil {
		return 0, false
	}
	defer unix.Close(handle)
	own, err := unix.PidfdGetfd(handle, int(fd), 0)
	if err != nil {
		return 0, false
	}
	if found, _ := Self.ChannelOf(FD(own)); found != c {
		End(own).Close()
		return 0, false
	}
	return End(own), true
}

// Close lets go of it.
func (e End) Close() { _ = unix.Close(int(e)) }

func (e End) has(flag int) bool {
	flags, err := unix.FcntlInt(uintptr(e), unix.F_GETFL, 0)
	return err == nil && flags&flag != 0
}

// MakesPackets reports whether it is a pipe's, and a read would drop what it leaves of each write.
func (e End) MakesPackets() bool { return e.has(unix.O_DIRECT) }

// PeeksAhead reports whether MSG_PEEK starts elsewhere than at the first unread byte.
func (e End) PeeksAhead() bool {
	offset, err := unix.GetsockoptInt(int(e), unix.SOL_SOCKET, unix.SO_PEEK_OFF)
	return err == nil && offset >= 0
}

// Direction is that of a transfer.
type Direction uint8

// The directions.
const (
	Reading Direction = iota
	Writing
)

// IsReady reports whether a transfer would not have to wait.
func (e End) IsReady(d Direction) bool {
	state := []unix.PollFd{{Fd: int32(e), Events: [...]int16{unix.POLLIN, unix.POLLOUT}[d]}}
	_, _ = unix.Poll(state, 0) // If it is interrupted, it has found nothing.
	return state[0].Revents != 0
}

// GivesUpAfter reports whether a transfer would wait for no longer than some time.
func (e End) GivesUpAfter(d Direction, waited time.Duration) bool {
	limit, err := unix.GetsockoptTimeval(int(e), unix.SOL_SOCKET, [...]int{unix.SO_RCVTIMEO, unix.SO_SNDTIMEO}[d])
	return e.has(unix.O_NONBLOCK) || err == nil && limit.Nano() != 0 && limit.Nano() <= waited.Nanoseconds()
}

// IsDelivered reports whether all that a socket has sent has been read, or dropped.
func (e End) IsDelivered() bool {
	size, err := unix.IoctlGetUint32(int(e), unix.SIOCOUTQ)
	return err == nil && size == 0
}

// UnreadBytes counts those that wait in a pipe or a stream socket.
func (e End) UnreadBytes() (uint64, bool) {
	size, err := unix.IoctlGetUint32(int(e), unix.SIOCINQ)
	return uint64(size), err == nil
}

// UnreadMessages counts those that wait in a socket, which nobody else may be using. It fails if one is
// empty: the kernel shows that to only one look, and it cannot be told from the end of the file.
func (e End) UnreadMessages() (count uint64, ok bool) {
	if e.PeeksAhead() {
		return 0, false
	}
	defer unix.SetsockoptInt(int(e), unix.SOL_SOCKET, unix.SO_PEEK_OFF, -1)
	for offset := 0; unix.SetsockoptInt(int(e), unix.SOL_SOCKET, unix.SO_PEEK_OFF, offset) == nil; count++ {
		size, _, err := unix.Recvfrom(int(e), nil, unix.MSG_PEEK|unix.MSG_TRUNC|unix.MSG_DONTWAIT)
		if err != nil || size == 0 {
			return count, err == unix.EAGAIN
		}
		offset += size
	}
	return 0, false
}
