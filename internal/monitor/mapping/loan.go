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

// open returns the leader's own open file if it can, since opening the file again would break a lease, or prevent one.
func (c change) open(n *newMapping) (*os.File, error) {
	borrowed, err := c.Set().Process().PID().Borrow(n.fd)
	if err == nil && tracee.ReadsPlainly(borrowed, &n.stat) {
		return borrowed, nil
	}
	file, refusal := tracee.OpenFile(n.path)
	if errors.Is(refusal, os.ErrPermission) {
		return borrowed, err
	}
	borrowed.Close() // Closing a nil file does nothing.
	return file, refusal
}
