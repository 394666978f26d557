package execute

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/monitor/check"
	"tandem/internal/tracee"
)

// Around runs a call of any kind, and keeps the monitor's duplicates and rights from outliving the
// leader's.
func (e *Executor) Around(c *check.Call, run func() error) error {
	d := e.files
	if err := e.beforeMapping(c); err != nil {
		return err
	}
	if d.prepareFor(c) {
		d.closing++
		defer func() { d.closing-- }()
	}
	if fd := tracee.FD(c.Args()[0]); c.Nr() == sys.Close && !c.InMonitor() {
		d.held.Closing(fd)
		defer d.held.Closed(fd)
	}
	return e.rights.Around(c.Of(0), run)
}

// prepareFor notes what a call will mean for those that the monitor makes itself. It reports whether
// the call may close a descriptor.
func (d *Descriptors) prepareFor(c *check.Call) (closes bool) {
	if c.Of(0).AsksForSIGIO() {
		d.noteSignalling(tracee.FD(c.Args()[0]))
	}
	threaded := c.Set().Process().Size() > 1
	switch args := c.Args(); c.Nr() {
	case sys.Close:
		d.Drop(tracee.FD(args[0]))
		return true
	case sys.Dup2, sys.Dup3:
		d.Drop(tracee.FD(args[1]))
		return true
	case sys.CloseRange, sys.Execve, sys.Execveat, sys.ExitGroup:
		if c.Nr() == sys.CloseRange && args[2]&unix.CLOSE_RANGE_UNSHARE != 0 && threaded {
			d.Bar()
		}
		d.DropAll()
		d.held.ClosingAny()
		return true
	case sys.Unshare:
		if args[0]&unix.CLONE_FILES != 0 && threaded {
			d.Bar()
		}
	case sys.Setsockopt:
		tunes := slices.Contains([]int32{unix.SO_RCVLOWAT, unix.SO_RCVTIMEO, unix.SO_SNDTIMEO}, int32(args[2]))
		d.limits.tunedWaits = d.limits.tunedWaits || tunes && int32(args[1]) == unix.SOL_SOCKET
	case sys.Signalfd, sys.Signalfd4:
		d.limits.signalFDs = true
	}
	return false
}

// noteSignalling leaves to the leader all writes that could make a descriptor raise a signal. That must be
// taken before the call returns, and a thread that has posted its call would not notice it in time.
func (d *Descriptors) noteSignalling(fd tracee.FD) {
	switch file, known := d.duplicate(fd); {
	case !known:
		d.limits.signalling = ^tracee.FileKinds(0)
	case file.Kind == tracee.Directory || file.Kind == tracee.Anonymous: // It may watch files.
		d.limits.signalling |= 1 << tracee.DiskFile
	default:
		d.limits.signalling |= 1 << file.Kind
	}
}

// LeaveClose reports whether a call closes a file for which that cannot fail. If so it answers the
// followers, and the leader makes the call on its way back to the program. That saves the stop at which
// the monitor would only learn that it has succeeded.
func (e *Executor) LeaveClose(c *check.Call) (bool, error) {
	d, fd := e.files, tracee.FD(c.Args()[0])
	if c.Nr() != sys.Close || c.InMonitor() || d.files[fd].Kind == tracee.Personal || d.files[fd].Lingers() {
		return false, nil
	}
	leader, err := e.set.StopLeader()
	if err != nil || !leader.Permit(c.Checked()) {
		return false, err
	}
	d.Drop(fd)
	d.held.Closing(fd)
	e.unseenClose = fd
	for _, t := range e.set.Followers() {
		t.Answer(0)
	}
	return true, nil
}

// SawLeader runs when the leader has come to its next rendezvous, or is gone.
func (e *Executor) SawLeader() {
	e.files.held.Closed(e.unseenClose)
	e.unseenClose = noFD
}
