package execute

import (
	"math"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/held"
	"tandem/internal/tracee"
)

// The monitor looks up a path for the leader only if that leads, through the kernel's caches, to an
// ordinary local file or to nothing. Any other answer may depend on who asks, so the leader asks again.

// mayResolve is mayProxy for a call on a path.
func (e *Executor) mayResolve(made *calls.Call) (ok bool) {
	p, leader := &e.proxy, e.set.Leader().ID()
	if !e.set.HasMailboxes() {
		return false // The program has made too few calls for it to pay.
	}
	if at, _ := p.row.Path(); p.row.Opens() {
		// The monitor's own open is always one for a large file.
		if isSmall := made.Dialect != guest.Native && made.Args[at+1]&calls.LargeFile == 0; isSmall || !e.files.hasRoom() || !e.files.held.MayHold(tracee.DiskFile) {
			return false
		}
		if p.number, ok = e.files.held.Next(e.set, e.rights.Limit(leader, tracee.OpenFiles)); !ok {
			return false
		}
	}
	p.asLeader = true
	p.file, ok = e.rights.Folder(leader, e.files.limits.mayKeep)
	if path, _ := p.row.Path(); ok && path > 0 && int32(made.Args[0]) != unix.AT_FDCWD {
		p.file, ok = e.files.duplicate(tracee.FD(made.Args[0]))
	}
	return ok && p.file.Kind == tracee.Directory
}

// resolve makes such a call, or reports that the leader must.
func (e *Executor) resolve(c calls.Checked) (calls.Result, bool) {
	p, args := &e.proxy, c.Args()
	at, _ := p.row.Path()
	path, rest := mem.Addr(args[at]), args[at+1:]
	if p.row.Opens() && e.plainOpens.isDue() {
		opened, errno := e.files.limits.systems.OpenPlain(p.file, path, rest[0]|openQuietly)
		if e.plainOpens.note(errno == 0 || errno == unix.ENOENT); errno == unix.ENOENT {
			return calls.Failure(errno), true
		} else if errno == 0 {
			return e.hold(opened, rest[0])
		}
	}
	lookup := uint64(unix.O_PATH)
	if endsAtLink(c.Number(), rest) {
		lookup |= unix.O_NOFOLLOW
	}
	// Opening a device or a FIFO has effects, so the file is looked at first.
	found, errno := e.files.limits.systems.Open(p.file, path, lookup)
	defer found.Close()
	switch {
	case errno == unix.ENOENT && p.row.Opens():
		return calls.Failure(errno), true
	case errno == unix.ENOENT:
		return calls.Failure(errno), hasValidFlags(c.Number(), rest)
	case !p.row.ProxiedOn(found.Kind) && (found.Kind != tracee.Link || p.row.Opens()), e.missesWrite(found, noFD):
		return 0, false
	case p.row.Opens():
		opened, _ := e.files.limits.systems.Open(p.file, path, rest[0]|openQuietly)
		return e.hold(opened, rest[0])
	}
	nr, args := statOf(c.Number(), rest)
	result := (&proxy{row: p.row, file: found}).call(nr, args)
	return result, !result.Failed()
}

// endsAtLink reports whether a call is about a symbolic link itself. rest holds its arguments after the path.
func endsAtLink(nr calls.Number, rest []uint64) bool {
	switch nr {
	case sys.Open, sys.Openat:
		return rest[0]&unix.O_NOFOLLOW != 0
	case sys.Newfstatat:
		return rest[1]&unix.AT_SYMLINK_NOFOLLOW != 0
	case sys.Statx:
		return rest[0]&unix.AT_SYMLINK_NOFOLLOW != 0
	}
	return nr == sys.Lstat
}

// hasValidFlags reports whether the kernel would get as far as the path of a stat.
func hasValidFlags(nr calls.Number, rest []uint64) bool {
	const plain = unix.AT_SYMLINK_NOFOLLOW | unix.AT_NO_AUTOMOUNT
	switch nr {
	case sys.Newfstatat:
		return rest[1]&^plain == 0
	case sys.Statx:
		return rest[0]&^plain == 0 && rest[1]&unix.STATX__RESERVED == 0
	}
	return true
}

// statOf returns the same stat for a descriptor.
func statOf(nr calls.Number, rest []uint64) (calls.Number, calls.Args) {
	switch nr {
	case sys.Statx:
		return nr, calls.Args{1: tracee.EmptyPath(), rest[0] | unix.AT_EMPTY_PATH, rest[1], rest[2]}
	case sys.Newfstatat:
		return nr, calls.Args{1: tracee.EmptyPath(), rest[0], rest[1] | unix.AT_EMPTY_PATH}
	}
	return sys.Fstat, calls.Args{1: rest[0]}
}

const openQuietly = unix.O_NONBLOCK | unix.O_NOCTTY

// A shortcut that keeps failing is tried only now and then.
type shortcut struct{ failures, skipped uint8 }

func (s *shortcut) isDue() bool {
	const mostFailures, period = 4, 32
	s.skipped++
	return s.failures < mostFailures || s.skipped%period == 0
}

func (s *shortcut) note(worked bool) {
	if s.failures = min(s.failures, math.MaxUint8-1) + 1; worked {
		s.failures = 0
	}
}

func (e *Executor) hold(opened tracee.Duplicate, flags uint64) (calls.Result, bool) {
	p := &e.proxy
	if !p.row.ProxiedOn(opened.Kind) || !e.files.limits.mayKeep(opened) || e.missesWrite(opened, noFD) {
		opened.Close()
		return 0, false
	}
	e.files.held.Add(p.number, opened, flags, e.set)
	e.around.HoldsFile()
	return calls.Result(p.number), true
}

// giveFiles readies the leader's descriptors for a call that it makes itself.
func (e *Executor) giveFiles(asked check.Asked) error {
	table, made := e.files.held, &asked.Calls[0]
	need := table.NeedOf(e.set, asked.Row, made)
	if need == held.Numbers && !e.isCreating {
		e.isCreating = true
		table.BeginCreating(asked.Row, made)
	}
	if asked.Row.Class != calls.Local || e.isStale {
		if err := e.awaitEarlyCloses(); err != nil {
			return err
		}
	}
	if need == held.Nothing && !e.isStale {
		return nil
	}
	if err := e.rights.Resume(); err != nil {
		return err
	}
	return table.HandOver(e.set)
}

func (e *Executor) awaitEarlyCloses() error {
	if !e.files.held.HasUnchecked(e.set) {
		return nil
	}
	return e.files.held.AwaitChecks(e.set, e.around.Poll)
}

// Done runs after each call, however it has ended.
func (e *Executor) Done() {
	e.set.TakeBrokenWait(calls.Args{})
	if e.isCreating {
		e.isCreating = false
		e.files.held.EndCreating()
	}
}
