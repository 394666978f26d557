package tracee

import (
	"math"
	"math/bits"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Ports are those at the two ends of a TCP connection. The zero value stands for any other file.
type Ports struct{ Own, Peer uint16 }

// Mirrored returns those that the other end has.
func (p Ports) Mirrored() Ports { return Ports{p.Peer, p.Own} }

// Ports returns those of a network socket.
func (d Duplicate) Ports() Ports {
	if d.option(unix.SOL_SOCKET, unix.SO_PROTOCOL) != unix.IPPROTO_TCP {
		return Ports{}
	}
	peer := d.port(unix.SYS_GETPEERNAME)
	if peer == 0 {
		return Ports{}
	}
	return Ports{d.port(unix.SYS_GETSOCKNAME), peer}
}

func (d Duplicate) port(call uintptr) uint16 {
	var address unix.RawSockaddrInet6 // Both families have the port in the same place.
	size := uint32(unsafe.Sizeof(address))
	_, _, _ = unix.RawSyscall(call, d.fd, uintptr(unsafe.Pointer(&address)), uintptr(unsafe.Pointer(&size))) // A failure leaves zero.
	return bits.ReverseBytes16(address.Port)
}

// option is negative if the socket has no such option.
func (d Duplicate) option(level, name int) int {
	value, err := unix.GetsockoptInt(int(d.fd), level, name)
	if err != nil {
		return -1
	}
	return value
}

// setOption may fail, which leaves the socket as it was.
func (d Duplicate) setOption(level, name, value int) {
	_ = unix.SetsockoptInt(int(d.fd), level, name, value)
}

// IsIdle reports whether a TCP connection is open both ways, and its peer has acknowledged all that was sent.
func (d Duplicate) IsIdle() bool {
	var info unix.TCPInfo
	size := uint32(unsafe.Offsetof(info.Notsent_bytes) + unsafe.Sizeof(info.Notsent_bytes))
	_, _, errno := unix.RawSyscall6(unix.SYS_GETSOCKOPT, d.fd, unix.IPPROTO_TCP, unix.TCP_INFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return errno == 0 && info.State == unix.BPF_TCP_ESTABLISHED && info.Unacked == 0 && info.Notsent_bytes == 0
}

// IsBroken reports whether a connection has ended. Unlike a send, it leaves the reason for the next call.
func (d Duplicate) IsBroken() bool { return d.poll(0)&unix.POLLHUP != 0 }

// MayAccept reports whether Accept would not wait, nor would closing the connection.
func (d Duplicate) MayAccept() bool {
	// The first field says whether it is on, and a connection inherits it.
	return !d.Blocks() && d.option(unix.SOL_SOCKET, unix.SO_LINGER) == 0
}

// Accept makes an accept4 on a network socket. Its pointers must lead into a Workspace.
func (d Duplicate) Accept(args Args) (Duplicate, unix.Errno) {
	args[3] |= unix.SOCK_CLOEXEC
	own := d.Call(unix.SYS_ACCEPT4, args)
	if own < 0 {
		return Duplicate{}, unix.Errno(-own)
	}
	var stat unix.Stat_t
	_ = unix.Fstat(int(own), &stat) // It cannot fail for a socket.
	setBorrowable(uintptr(own), true)
	return Duplicate{fd: uintptr(own), Kind: NetworkSocket, ID: FileID{stat.Dev, stat.Ino}}, 0
}

// Send never waits, and raises no signal.
func (d Duplicate) Send(bytes []byte, flags uint64) (int, unix.Errno) {
	sent, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, d.fd, uintptr(unsafe.Pointer(&bytes[0])), uintptr(len(bytes)), uintptr(flags|unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL), 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(sent), 0
}

// WithLargestBuffer runs do while a TCP socket takes as much as the system lets any take.
func (d Duplicate) WithLargestBuffer(do func()) {
	// The kernel doubles the size that it is given, and then no longer tunes it, unless told to.
	size, locks := d.option(unix.SOL_SOCKET, unix.SO_SNDBUF), d.option(unix.SOL_SOCKET, unix.SO_BUF_LOCK)
	const largestByDefault = 2 * 212992
	if size < largestByDefault {
		d.setOption(unix.SOL_SOCKET, unix.SO_SNDBUF, math.MaxInt32)
		defer d.setOption(unix.SOL_SOCKET, unix.SO_BUF_LOCK, locks)
		defer d.setOption(unix.SOL_SOCKET, unix.SO_SNDBUF, size/2)
	}
	defer d.setOption(unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, d.option(unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT))
	d.setOption(unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, math.MaxInt32)
	do()
}

// Reset breaks a TCP connection, so that both ends get ECONNRESET.
func (d Duplicate) Reset() unix.Errno {
	none := unix.RawSockaddr{Family: unix.AF_UNSPEC}
	_, _, errno := unix.RawSyscall(unix.SYS_CONNECT, d.fd, uintptr(unsafe.Pointer(&none)), unsafe.Sizeof(none))
	return errno
}
