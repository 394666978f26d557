// Package rights lets the monitor look up paths and write files in a leader's place. It may do so only
// while it would get the same answer: with the same credentials, root, working folder and limits, and no
// Landlock domain. A monitor that is root takes on the credentials of a leader that has given them up.
package rights

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/tracee"
)

// Run is what the threads of a run have in common. The zero value is that at its start.
type Run struct {
	own *self // once it is needed
	// groups are those that the monitor has taken on, if any. Root's access does not depend on them, so
	// they stay from one call to the next.
	groups *tracee.Identity

	changed  bool // some thread has changed its credentials
	confined bool // or taken on rules that the monitor can neither see nor share
	// A thread can change the folders and limits of others. These count such calls.
	shared, sharing uint64
}

type self struct {
	tracee.Identity
	known, canChange bool
}

func (r *Run) self() *self {
	if r.own == nil {
		r.own = &self{canChange: tracee.CanChangeUser()}
		r.own.Identity, r.own.known = tracee.TID(unix.Gettid()).Identity()
	}
	return r.own
}

// Confine notes that some thread may have changed its security label.
func (r *Run) Confine() { r.confined = true }

// Resume gives the monitor its own groups back, before it makes any file of its own.
func (r *Run) Resume() error {
	if r.groups == nil {
		return nil
	}
	r.groups = nil
	return cannotResume(tracee.JoinGroupsOf(&r.own.Identity))
}

func cannotResume(err error) error {
	if err != nil {
		return fmt.Errorf("cannot take back tandem's own credentials: %w", err)
	}
	return nil
}

// standing is how a thread's credentials relate to the monitor's.
type standing uint8

const (
	unread standing = iota
	same
	assumable
	outOfReach
)

// Thread is what is known of one leader's.
type Thread struct {
	run      *Run
	standing standing
	identity *tracee.Identity
	view
}

// view is what other threads can change.
type view struct {
	shared  uint64 // the run's count when it was read
	looked  bool
	folder  tracee.Duplicate // Personal, unless paths can be resolved
	listed  tracee.Limits
	listing time.Time
}

// NewThread returns that of a set.
func (r *Run) NewThread() *Thread { return &Thread{run: r} }

// Retire lets go of the working folder.
func (t *Thread) Retire() {
	t.folder.Close()
	t.view = view{shared: t.run.shared}
}

// ChangesUser reports whether a call sets a user or group id.
func ChangesUser(nr sys.Number) bool {
	switch nr {
	case sys.Setuid, sys.Setreuid, sys.Setresuid, sys.Setfsuid, sys.Setgid, sys.Setregid, sys.Setresgid, sys.Setfsgid:
		return true
	}
	return false
}

// Around runs a call of any kind, and forgets what it may change.
func (t *Thread) Around(made *calls.Call, run func() error) error {
	r := t.run
	switch nr := made.Nr; {
	case ChangesUser(nr) || nr == sys.Capset || nr == sys.Setgroups:
		r.changed, t.standing = true, unread
	case nr == sys.Execve || nr == sys.Execveat:
		t.standing = unread
	case nr == sys.LandlockRestrictSelf:
		r.confined = true
	case nr == sys.Chdir || nr == sys.Fchdir || nr == sys.Chroot || nr == sys.Setrlimit || nr == sys.Prlimit64 && made.Args[2] != 0:
		r.shared++
		r.sharing++
		defer func() { r.sharing-- }()
		t.Retire()
	}
	return run()
}

func (t *Thread) isReachable(leader tracee.TID) bool {
	if t.standing == unread {
		own := t.run.self()
		id, known := leader.Identity()
		switch t.identity = &id; {
		case !known || !own.known || id.Label != own.Label:
			t.standing = outOfReach
		case id.User == own.User && id.Capabilities == own.Capabilities && id.HasGroupsOf(&own.Identity):
			t.standing = same
		case own.canChange && id.User != 0 && id.Capabilities == 0:
			t.standing = assumable
		default:
			t.standing = outOfReach
		}
	}
	return t.standing != outOfReach
}

// isSettled reports whether what other threads can change may be looked at, and drops what is out of date.
func (t *Thread) isSettled() bool {
	if t.view.shared != t.run.shared {
		t.Retire()
	}
	return t.run.sharing == 0
}

// MayStandIn reports whether the monitor can have all of the leader's rights.
func (t *Thread) MayStandIn(leader tracee.TID) bool {
	return !t.run.confined && t.isSettled() && t.isReachable(leader)
}

// Folder returns the leader's working folder, if the monitor may resolve paths for it, and can
// spare a descriptor for that.
func (t *Thread) Folder(leader tracee.TID, mayKeep func(tracee.Duplicate) bool) (tracee.Duplicate, bool) {
	if !t.MayStandIn(leader) {
		return tracee.Duplicate{}, false
	}
	if !t.looked && leader.HasOwnRoot() {
		if t.folder, _ = leader.WorkingFolder(); !mayKeep(t.folder) {
			t.folder.Close()
			t.folder = tracee.Duplicate{}
		}
	}
	t.looked = true
	return t.folder, t.folder.Kind != tracee.Personal
}

// MayWrite reports whether the monitor may write to a file for the leader, which is a thread of process.
func (t *Thread) MayWrite(leader, process tracee.TID) bool {
	return t.isSettled() && (!t.run.changed || t.isReachable(leader)) && t.Limit(process, tracee.FileSize) == unix.RLIM_INFINITY
}

// listedFor is how long a limit is believed that can only be read in /proc, which is slow. A change from
// outside the run takes that long to count.
const listedFor = 10 * time.Millisecond

// Limit returns one of the leader's.
func (t *Thread) Limit(leader tracee.TID, of tracee.Resource) uint64 {
	if t.listing.IsZero() {
		if limit, ok := leader.Limit(of); ok {
			return limit
		}
	}
	if t.listing.IsZero() || time.Since(t.listing) > listedFor {
		t.listed, t.listing = leader.ListedLimits(), time.Now()
	}
	return t.listed[of]
}

// Resume is that of the run.
func (t *Thread) Resume() error { return t.run.Resume() }

// Assume takes on the credentials of a leader that MayStandIn, Folder or MayWrite has just passed, until Restore.
// If it reports false, the leader must make the call.
func (t *Thread) Assume() (bool, error) {
	r := t.run
	if t.standing != assumable {
		return true, r.Resume()
	}
	if r.groups == nil || !r.groups.HasGroupsOf(t.identity) {
		if r.groups = t.identity; tracee.JoinGroupsOf(t.identity) != nil {
			t.standing = outOfReach
			return false, r.Resume()
		}
	}
	if tracee.BeUser(t.identity.User) != nil {
		t.standing = outOfReach
	}
	return t.standing == assumable, nil
}

// Restore follows an Assume that has reported true.
func (t *Thread) Restore() error {
	if t.standing != assumable {
		return nil
	}
	return cannotResume(tracee.BeUser(0))
}
