// Package passfd gives replicas descriptors of the monitor's. It uses the scratch page, so its callers
// hold the lock of the address space.
package passfd

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/task"
	"tandem/internal/tracee"
)

// FollowersEnd is the one descriptor that a follower keeps: its end of the channel.
const FollowersEnd tracee.FD = 0

// Channel leads from the monitor to every follower.
type Channel struct {
	tracee.Channel
	lock  task.Lock
	works func() bool
}

// NewChannel makes the channel of a run.
func NewChannel() (*Channel, error) {
	ends, err := tracee.NewChannel()
	return &Channel{Channel: ends, works: sync.OnceValue(tracee.CanPassDescriptors)}, err
}

// Works reports whether a leader can be given descriptors cheaply.
func (c *Channel) Works() bool { return c.works() }

// Lend gives a replica a descriptor for the length of one call of use.
func (c *Channel) Lend(t replica.Stopped, file *os.File, use func(tracee.FD) error) error {
	fd, err := c.Give(t, file)
	if err == nil {
		err = use(fd)
	}
	if err != nil {
		return err
	}
	return t.Do(replica.Close(fd))
}

// Give passes a descriptor to a replica. It closes on exec.
func (c *Channel) Give(t replica.Stopped, file *os.File) (fd tracee.FD, err error) {
	if t.IsLeader() {
		return c.giveLeader(t, file)
	}
	err = t.Set().Task.Holding(&c.lock, func() error {
		if err = c.Offer(file); err == nil {
			fd, err = receive(t, FollowersEnd)
		}
		return err
	})
	return fd, err
}

// giveLeader makes a channel for the occasion: the leader's descriptors are all the program's.
// Another thread can change the scratch page, so no descriptor's number is believed from there.
func (c *Channel) giveLeader(t replica.Stopped, file *os.File) (tracee.FD, error) {
	leave := leaveInSocket
	if !c.Works() {
		leave = leaveInPair
	}
	socket, err := leave(t, file)
	if err != nil {
		return 0, fmt.Errorf("cannot pass a descriptor to the leader: %w", err)
	}
	fd, err := receive(t, socket)
	if err != nil {
		return 0, err
	}
	if !t.Set().Process().PID().Holds(fd, file) {
		return 0, errTampered
	}
	return fd, t.Do(replica.Close(socket))
}

var errTampered = errors.New("the leader has tampered with a descriptor that it was given")

func leaveInSocket(t replica.Stopped, file *os.File) (tracee.FD, error) {
	made, err := t.Must(replica.Call(sys.Socket, unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC))
	if err != nil {
		return 0, err
	}
	return tracee.FD(made), t.Set().Process().PID().LeaveIn(tracee.FD(made), file)
}

// leaveInPair is for a sandbox that restricts address families, which leaves socketpair alone.
func leaveInPair(t replica.Stopped, file *os.File) (tracee.FD, error) {
	before := t.ID().Channels()
	if err := t.Do(replica.Call(sys.Socketpair, unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0, uint64(t.Scratch().Start))); err != nil {
		return 0, err
	}
	ends, _ := mem.Load[[2]tracee.FD](t, t.Scratch().Start)
	for _, end := range ends {
		name, _ := t.ID().ChannelOf(end)
		if _, isOld := before[name]; isOld || name == "" {
			return 0, errTampered
		}
	}
	if err := t.Set().Process().PID().SendFrom(ends[1], file); err != nil {
		return 0, err
	}
	return ends[0], t.Do(replica.Close(ends[1]))
}

func receive(t replica.Stopped, socket tracee.FD) (tracee.FD, error) {
	at, err := t.Stash(t.ABI().RightsMessage(t.Scratch().Start))
	if err == nil {
		err = t.Do(replica.Call(sys.Recvmsg, uint64(socket), at, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT))
	}
	if err != nil {
		return 0, err
	}
	fd, ok := t.ABI().LoadRights(t, t.Scratch().Start)
	if !ok {
		return 0, fmt.Errorf("replica %d has no descriptors left", t.Index())
	}
	return fd, nil
}

// NewMemory makes a memfd in a replica, and opens it in the monitor too.
func NewMemory(t replica.Stopped, name string) (tracee.FD, *os.File, error) {
	at, err := t.Stash([]byte(name + "\x00"))
	if err != nil {
		return 0, nil, err
	}
	fd, err := t.Must(replica.Call(sys.MemfdCreate, at, unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING))
	if err != nil {
		return 0, nil, err
	}
	file, err := t.ID().OpenShared(tracee.FD(fd))
	return tracee.FD(fd), file, err
}
