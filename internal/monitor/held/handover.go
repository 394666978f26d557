package held

import (
	"fmt"
	"maps"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// Giver passes descriptors to a leader.
type Giver interface {
	// Works reports whether Give can.
	Works() bool
	// Give returns the lowest free number but one. The descriptor closes on exec.
	Give(replica.Stopped, *os.File) (tracee.FD, error)
}

// HandOver gives the leader of a set every held file, under its number.
func (t *Table) HandOver(set *replica.Set) error {
	if len(t.files) == 0 {
		return nil
	}
	t.creating++
	defer func() { t.creating-- }()
	leader, err := set.StopLeader()
	if err != nil {
		return err
	}
	return set.Locked(func() error {
		for _, fd := range slices.Sorted(maps.Keys(t.files)) {
			if err := t.handOver(leader, fd); err != nil {
				return fmt.Errorf("cannot give the program a file that it has opened: %w", err)
			}
		}
		return nil
	})
}

func (t *Table) handOver(leader replica.Stopped, fd tracee.FD) error {
	f := t.files[fd]
	f.SetFlags(f.flags())
	copied, err := f.File()
	if err != nil {
		return err
	}
	defer copied.Close()
	given, err := t.giver.Give(leader, copied)
	if err == nil {
		err = f.move(leader, given, fd)
	}
	if err != nil {
		return err
	}
	t.remove(fd, handedCredit)
	return nil
}

func (f file) move(leader replica.Stopped, from, to tracee.FD) error {
	var flags uint64
	if f.closeOnExec {
		flags = unix.O_CLOEXEC
	}
	if from == to {
		return leader.Do(replica.Call(sys.Fcntl, uint64(to), unix.F_SETFD, flags/unix.O_CLOEXEC))
	}
	if err := leader.Do(replica.Call(sys.Dup3, uint64(from), uint64(to), flags)); err != nil {
		return err
	}
	return leader.Do(replica.Close(from))
}
