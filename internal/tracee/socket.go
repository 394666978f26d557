package tracee

import "golang.org/x/sys/unix"

// SendsFlow is IPV6_FLOWINFO_SEND.
const SendsFlow = 33

// Option returns the first int of an option of one of the thread's sockets. It is 0 if there is no such socket or option.
func (t TID) Option(fd FD, level, name int) (value int, known bool) {
	channel, _ := t.ChannelOf(fd)
	if channel == "" || channel.IsPipe() {
		return 0, true
	}
	socket, ok := t.BorrowEnd(fd, channel)
	if !ok {
		return 0, false
	}
	defer socket.Close()
	return Duplicate{fd: uintptr(socket)}.option(level, name), true
}

// Lingers reports whether closing the file could wait for its peer.
func (d Duplicate) Lingers() bool {
	return d.Kind == NetworkSocket && d.option(unix.SOL_SOCKET, unix.SO_LINGER) != 0
}

// HasLowWater reports whether the file is a socket on which a read waits for more than one byte.
func (d Duplicate) HasLowWater() bool {
	return (d.Kind == NetworkSocket || d.Kind == LocalSocket) && d.option(unix.SOL_SOCKET, unix.SO_RCVLOWAT) > 1
}
