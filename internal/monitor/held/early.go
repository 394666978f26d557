package held

import (
	"slices"

	"tandem/internal/monitor/journal"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// A leader that closes a file ahead of its followers concerns the other threads in two ways. None may get the
// number yet, since in the followers it still stands for what the first thread keeps under it. And none may have
// an effect yet: a hijacked leader could have put another file in the place of one that they were reading.

// earlyClose is one that some follower may have yet to check.
type earlyClose struct {
	fd tracee.FD
	journal.Mark
}

// ClosedEarly follows such a close, in a process with other threads.
func (t *Table) ClosedEarly(fd tracee.FD, at journal.Mark) {
	t.early = append(slices.DeleteFunc(t.early, func(c earlyClose) bool { return c.fd == fd }), earlyClose{fd, at})
}

// isKeptFrom reports whether a set must pass over a number that is free.
func (t *Table) isKeptFrom(set *replica.Set, fd tracee.FD) bool {
	i := slices.IndexFunc(t.early, func(c earlyClose) bool { return c.fd == fd })
	return i >= 0 && t.early[i].Set() != set && !t.early[i].IsChecked()
}

// HasUnchecked reports whether an effect of a set's must wait for the close of another.
func (t *Table) HasUnchecked(set *replica.Set) bool {
	if len(t.early) == 0 {
		return false
	}
	t.early = slices.DeleteFunc(t.early, earlyClose.IsChecked)
	return slices.ContainsFunc(t.early, func(c earlyClose) bool { return c.Set() != set })
}

// AwaitChecks waits until it need not. await must wait until its argument is true.
func (t *Table) AwaitChecks(set *replica.Set, await func(done func() bool) error) error {
	t.awaiting++
	defer func() { t.awaiting-- }()
	return await(func() bool { return !t.HasUnchecked(set) })
}

// IsAwaited reports whether some set is in AwaitChecks, so that no further file may be closed early.
func (t *Table) IsAwaited() bool { return t.awaiting > 0 }
