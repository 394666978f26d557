// Package held keeps the files that the monitor has opened or accepted for a program. Each has the number that the
// kernel would have given it, but the leader gets it only when some call needs it there. A file that is
// opened, read and closed thus never costs the leader a stop.
package held

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/monitor/replica"
	"tandem/internal/tracee"
)

// file is one that is held.
type file struct {
	tracee.Duplicate
	closeOnExec bool
	// blocks means that the program has not asked for O_NONBLOCK. The monitor has, lest it wait for a lease.
	blocks bool
	opener *replica.Set
}

// Table holds those of one process.
type Table struct {
	giver    Giver
	files    map[tracee.FD]file
	early    []earlyClose
	awaiting int // sets, for those to be checked
	numbers
	ledgers

	creating int  // calls that may give the leader a descriptor, and hand-overs, that are under way
	barred   bool // for good
}

// NewTable returns an empty one.
func NewTable(giver Giver) *Table {
	return &Table{giver: giver, files: map[tracee.FD]file{}, ledgers: newLedgers()}
}

// Bar keeps the table from holding any further file.
func (t *Table) Bar() { t.barred = true }

// Find returns the monitor's descriptor for a file that it holds.
func (t *Table) Find(fd tracee.FD) (tracee.Duplicate, bool) {
	found, ok := t.files[fd]
	return found.Duplicate, ok
}

// Has reports whether it holds one.
func (t *Table) Has(fd tracee.FD) bool {
	_, ok := t.files[fd]
	return ok
}

// MayAnswer reports whether Answer would.
func (t *Table) MayAnswer(fd tracee.FD) bool { return t.creating == 0 && t.Has(fd) }

// MayHold reports whether the monitor is to open or accept the next file of a kind. Its number is then Next.
func (t *Table) MayHold(kind tracee.FileKind) bool {
	return !t.barred && t.creating == 0 && t.of(kind).pays() && t.giver.Works()
}

// Add takes over a file that has been opened with the program's flags and O_NONBLOCK, or accepted with just the former.
func (t *Table) Add(fd tracee.FD, opened tracee.Duplicate, flags uint64, opener *replica.Set) {
	t.files[fd] = file{opened, flags&unix.O_CLOEXEC != 0, flags&unix.O_NONBLOCK == 0 && opened.Kind != tracee.NetworkSocket, opener}
	t.take(fd)
	t.of(opened.Kind).held++
	t.sinceOpen = 0
	t.active = true
}

// Close closes one.
func (t *Table) Close(fd tracee.FD) {
	t.remove(fd, closedCredit)
	t.release(fd)
}

func (t *Table) remove(fd tracee.FD, credit int) {
	f := t.files[fd]
	f.Close()
	delete(t.files, fd)
	t.of(f.Kind).held--
	t.of(f.Kind).earn(credit)
}

// Answer carries out a call that concerns only the descriptor of a held file.
func (t *Table) Answer(c calls.Checked) calls.Result {
	args := c.Args()
	fd := tracee.FD(args[0])
	f := t.files[fd]
	switch {
	case c.Number() == sys.Close:
		t.Close(fd)
	case args[1] == unix.F_SETFD:
		f.closeOnExec = args[2]&unix.FD_CLOEXEC != 0
		t.files[fd] = f
	case args[1] == unix.F_GETFL:
		return calls.Result(f.flags())
	case f.closeOnExec:
		return unix.FD_CLOEXEC
	}
	return 0
}

// flags are the file's as the program has asked for them.
func (f file) flags() tracee.OpenFlags {
	if f.blocks {
		return f.Flags() &^ unix.O_NONBLOCK
	}
	return f.Flags()
}

// DropAll closes the files of a process that has ended.
func (t *Table) DropAll() {
	for fd := range t.files {
		t.remove(fd, 0)
	}
}

// A Need is what a call that the leader itself makes means for the table.
type Need uint8

// The needs.
const (
	Nothing Need = iota
	All          // it may name a held file
	Numbers      // it may also make a descriptor, so until it ends only the kernel knows which are free
)

// NeedOf returns that of a call.
func (t *Table) NeedOf(set *replica.Set, row *calls.Row, made *calls.Call) Need {
	switch {
	case row.MayMakeDescriptor(made.Nr):
		return Numbers
	case len(t.files) == 0:
		return Nothing
	case row.HidesDescriptors() || row.NamesDescriptor(made, t.Has):
		return All
	case row.Who == calls.Leader && row.Class != calls.Local && t.hasFrom(set):
		return All // The thread may wait for long, and others may look for its files in /proc.
	}
	return Nothing
}

// hasFrom leaves out connections: a server waits with those open all the time.
func (t *Table) hasFrom(set *replica.Set) bool {
	if t.opened.held == 0 {
		return false
	}
	for _, f := range t.files {
		if f.opener == set && f.Kind != tracee.NetworkSocket {
			return true
		}
	}
	return false
}

// BeginCreating runs before a call that needs Numbers, and EndCreating after it.
func (t *Table) BeginCreating(row *calls.Row, made *calls.Call) {
	t.creating++
	t.doubtFree()
	if row.Opens() {
		t.opened.earn(missedCredit)
	} else if row.Accepts() {
		t.accepted.earn(missedCredit)
	}
	// Closing any descriptor of a file drops the process's locks on it, and reading from fanotify makes descriptors.
	locks := made.Nr == sys.Fcntl && slices.Contains([]uint32{unix.F_SETLK, unix.F_SETLKW, calls.FSetlk64, calls.FSetlkw64}, uint32(made.Args[1]))
	t.barred = t.barred || locks || made.Nr == sys.FanotifyInit
}

// EndCreating follows BeginCreating.
func (t *Table) EndCreating() { t.creating-- }

// Fork returns the table of a child.
func (t *Table) Fork() *Table {
	child := NewTable(t.giver)
	child.barred = t.barred
	return child
}
