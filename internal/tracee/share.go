package tracee

import (
	"fmt"
	"math"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Channel passes descriptors from the monitor to processes that cannot open files themselves.
type Channel struct {
	near int
	// Far is the end that those processes inherit.
	Far int
}

// NewChannel makes a channel.
func NewChannel() (Channel, error) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return Channel{}, fmt.Errorf("cannot make a socket pair: %w", err)
	}
	return Channel{near: ends[0], Far: ends[1]}, nil
}

// Offer leaves file as the only thing to receive at the far end.
func (c Channel) Offer(file *os.File) error {
	drain(c.Far) // A process that was killed may have left its descriptor behind.
	return send(c.near, file)
}

// LeaveIn leaves file as the only thing to receive from a process's fresh datagram socket.
func (t TID) LeaveIn(socket FD, file *os.File) error {
	borrowed, err := t.Borrow(socket)
	if err != nil {
		return err
	}
	defer borrowed.Close()
	// The kernel picks a name. Once the socket is its own peer, nobody else can send to it.
	own := int(borrowed.Fd())
	if err := unix.Bind(own, &unix.SockaddrUnix{}); err != nil {
		return err
	}
	name, err := unix.Getsockname(own)
	if err == nil {
		err = unix.Connect(own, name)
	}
	if err != nil {
		return err
	}
	drain(own)
	return send(own, file)
}

// SendFrom sends file through a process's socket.
func (t TID) SendFrom(socket FD, file *os.File) error {
	borrowed, err := t.Borrow(socket)
	if err != nil {
		return err
	}
	defer borrowed.Close()
	return send(int(borrowed.Fd()), file)
}

// Holds reports whether a process's descriptor is for that file.
func (t TID) Holds(fd FD, file *os.File) bool {
	borrowed, err := t.Borrow(fd)
	if err != nil {
		return false
	}
	defer borrowed.Close()
	held, err := borrowed.Stat()
	wanted, _ := file.Stat()
	return err == nil && os.SameFile(held, wanted)
}

// ReadsPlainly reports whether an open file is the one described, and can be read at any offset into any buffer.
func ReadsPlainly(file *os.File, described *unix.Stat_t) bool {
	var stat unix.Stat_t
	flags, err := unix.FcntlInt(file.Fd(), unix.F_GETFL, 0)
	return err == nil && flags&(unix.O_DIRECT|unix.O_PATH) == 0 && flags&unix.O_ACCMODE != unix.O_WRONLY &&
		unix.Fstat(int(file.Fd()), &stat) == nil && stat.Dev == described.Dev && stat.Ino == described.Ino
}

func drain(socket int) {
	var discard [1]byte
	for {
		if _, _, err := unix.Recvfrom(socket, discard[:], unix.MSG_DONTWAIT); err != nil {
			return
		}
	}
}

func send(socket int, file *os.File) error {
	if err := unix.Sendmsg(socket, []byte{0}, unix.UnixRights(int(file.Fd())), nil, 0); err != nil {
		return fmt.Errorf("cannot pass a descriptor to a replica: %w", err)
	}
	return nil
}

// OwnMemory starts the name of every memfd that holds memory of tandem's, which no program may open.
const OwnMemory = "tandem"

// NewMemory returns a file of zeroes that lives in memory.
func NewMemory(name string, size uint64) (*os.File, error) {
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("memfd_create: %w", err)
	}
	file := os.NewFile(uintptr(fd), name)
	if err := file.Truncate(int64(size)); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// OpenShared opens a traced process's memfd for reading and writing.
func (t TID) OpenShared(fd FD) (*os.File, error) { return openQuietly(t.FDPath(fd), unix.O_RDWR) }

// WakeAll wakes whatever waits on a futex in shared memory.
func WakeAll(word *uint32) {
	_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), FutexWake, math.MaxInt32)
}
