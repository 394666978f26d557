package mapping

import (
	"errors"
	"os"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/sharing"
	"tandem/internal/tracee"
)

// loan is a file that the followers keep until the program makes another call than mmap. The
// loader maps each library four times in a row.
type loan struct {
	file sharing.ID // zero if there is none
	fds  [layout.MaxReplicas]tracee.FD
}

func (c change) lend(n *newMapping) error {
	id := sharing.FileID(&n.stat)
	if c.loan.file == id {
		return nil
	}
	if err := c.endLoan(c.Set()); err != nil {
		return err
	}
	file, err := c.open(n)
	if err != nil {
		return err
	}
	defer file.Close()
	c.loan = loan{file: id}
	return c.Threads.Followers().Each(func(t replica.Stopped) (err error) {
		c.loan.fds[t.Index()], err = c.channel.Give(t, file)
		return err
	})
}

// BeforeCall runs before each call is checked, whatever it is.
func (m *Mapper) BeforeCall(set *replica.Set, nr calls.Number) error {
	if nr == sys.Mmap {
		return nil
	}
	return m.endLoan(set)
}

// HasLoan reports whether the followers have a descriptor that BeforeCall will take back.
func (m *Mapper) HasLoan() bool { return m.loan.file != sharing.ID{} }

func (m *Mapper) endLoan(set *replica.Set) error {
	if !m.HasLoan() {
		return nil
	}
	ended := m.loan
	m.loan = loan{}
	followers, err := set.StopFollowers()
	if err != nil {
		return err
	}
	return followers.Do(func(t *replica.Thread) replica.Request { return replica.Close(ended.fds[t.Index()]) })
}

// open opens the file for followers, read-only if its permissions allow a second open.
func (c change) open(n *newMapping) (*os.File, error) {
	file, err := tracee.OpenFile(n.path)
	if errors.Is(err, os.ErrPermission) {
		return c.Set().Process().PID().Borrow(n.fd)
	}
	return file, err
}
