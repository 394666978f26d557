package monitor

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// envelope is a struct msghdr followed by room for the one descriptor that it receives.
type envelope struct {
	Name, NameSize, Vectors, VectorCount uint64
	Control                              mem.Addr
	ControlSize, Flags                   uint64

	Length      uint64
	Level, Type int32
	FD, _       tracee.FD
}

const envelopeControl, envelopeControlSize = 56, 24

// lend gives a replica a descriptor for the length of one call of use. The caller holds the
// space's lock.
func (t *thread) lend(file *os.File, use func(tracee.FD) error) error {
	fd, err := t.give(file)
	if err == nil {
		err = use(fd)
	}
	if err != nil {
		return err
	}
	return t.close(fd)
}

func (t *thread) close(fd tracee.FD) error { return t.do(call(unix.SYS_CLOSE, uint64(fd))) }

// give passes a descriptor to a replica. It closes on exec.
func (t *thread) give(file *os.File) (fd tracee.FD, err error) {
	if t.replica == 0 {
		return t.giveLeader(file)
	}
	m := t.set.m
	err = t.set.holding(&m.channelLock, func() error {
		if err = m.channel.Offer(file); err == nil {
			fd, err = t.receive(channelFD)
		}
		return err
	})
	return fd, err
}

// giveLeader makes a channel for the occasion: the leader's descriptors are all the program's.
// Another thread can change the scratch page, so no descriptor's number is believed from there.
func (t *thread) giveLeader(file *os.File) (tracee.FD, error) {
	made, err := t.must(call(unix.SYS_SOCKET, unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC))
	if err != nil {
		return 0, err
	}
	socket := tracee.FD(made)
	if err := t.set.pids[0].LeaveIn(socket, file); err != nil {
		return 0, fmt.Errorf("cannot pass a descriptor to the leader: %w", err)
	}
	fd, err := t.receive(socket)
	if err != nil {
		return 0, err
	}
	if !t.set.pids[0].Holds(fd, file) {
		return 0, errors.New("the leader has tampered with a descriptor that it was given")
	}
	return fd, t.close(socket)
}

func (t *thread) receive(socket tracee.FD) (tracee.FD, error) {
	at, err := stash(t, envelope{Control: t.scratch().Add(envelopeControl), ControlSize: envelopeControlSize})
	if err == nil {
		err = t.do(call(unix.SYS_RECVMSG, uint64(socket), at, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT))
	}
	if err != nil {
		return 0, err
	}
	got, ok := mem.Load[envelope](t.tid, t.scratch())
	if !ok || got.Type != unix.SCM_RIGHTS {
		return 0, fmt.Errorf("replica %d has no descriptors left", t.replica)
	}
	return got.FD, nil
}

// newMemory makes a memfd in the replica, and opens it in the monitor too.
func (t *thread) newMemory(name string) (tracee.FD, *os.File, error) {
	var text [16]byte
	copy(text[:len(text)-1], name)
	at, err := stash(t, text)
	if err != nil {
		return 0, nil, err
	}
	fd, err := t.must(call(unix.SYS_MEMFD_CREATE, at, unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING))
	if err != nil {
		return 0, nil, err
	}
	file, err := t.tid.OpenShared(tracee.FD(fd))
	return tracee.FD(fd), file, err
}
