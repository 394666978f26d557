package execute

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/monitor/held"
	"tandem/internal/tracee"
)

// Limits is what keeps the monitor from making calls itself, in any process of a run.
type Limits struct {
	proxies           bool // the policy lets it
	duplicates, spare int  // how many descriptors it holds for that, and may
	anySize           bool // it has no limit on file size
	signalFDs         bool
	signalling        tracee.FileKinds // those to which a write may raise SIGIO
	// transfersInProcess means that a held file keeps reads and writes from a quicker way.
	transfersInProcess bool
	systems            tracee.FileSystems
	// tunedWaits means that some socket has had a timeout or a low-water mark.
	tunedWaits bool
	// passed holds the rows that an inherited seccomp filter has been seen to allow. It is nil without such a filter.
	passed map[*calls.Row]bool
}

// NewLimits returns those at the start of a run.
func NewLimits(policy calls.Policy, underFilter bool) *Limits {
	var files, size unix.Rlimit
	// On failure both are zero, which leaves every call to the leader.
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &files)
	_ = unix.Getrlimit(unix.RLIMIT_FSIZE, &size)
	var passed map[*calls.Row]bool
	if underFilter {
		passed = map[*calls.Row]bool{}
	}
	return &Limits{passed: passed, proxies: policy != calls.Strict, spare: int(min(files.Cur, 1<<20))/2 - 64, anySize: size.Cur == unix.RLIM_INFINITY,
		transfersInProcess: policy.InProcess()&calls.Transfers != 0}
}

// Descriptors holds the monitor's duplicates of one leader's open files. Each is closed before the
// leader's is, so the program's close is still the last.
type Descriptors struct {
	limits  *Limits
	pid     tracee.TID
	table   *tracee.Descriptors
	files   map[tracee.FD]tracee.Duplicate
	flags   map[tracee.FD]tracee.OpenFlags // of some of those
	ports   map[tracee.FD]tracee.Ports     // of some of those, or of held ones
	held    *held.Table
	closing int  // calls in progress that may close a descriptor
	barred  bool // the process's threads do not have one table to themselves
}

// NewDescriptors returns those of a process, which are none yet.
func (l *Limits) NewDescriptors(leader tracee.TID, table *held.Table) *Descriptors {
	return &Descriptors{limits: l, pid: leader, held: table,
		files: map[tracee.FD]tracee.Duplicate{}, flags: map[tracee.FD]tracee.OpenFlags{}, ports: map[tracee.FD]tracee.Ports{}}
}

func (d *Descriptors) hasRoom() bool { return !d.barred && d.limits.duplicates < d.limits.spare }

// mayKeep reports whether a file that the monitor has just opened leaves it enough descriptors. The kernel
// gives the lowest number that is free.
func (l *Limits) mayKeep(file tracee.Duplicate) bool { return int(file.Number()) < l.spare }

// flagsOf returns those of a file that duplicate has found, as they were when first asked for.
func (d *Descriptors) flagsOf(fd tracee.FD) tracee.OpenFlags {
	if d.held.Has(fd) {
		return unix.O_RDONLY
	}
	if _, ok := d.flags[fd]; !ok {
		d.flags[fd] = d.files[fd].Flags()
	}
	return d.flags[fd]
}

// portsOf returns those of a socket that duplicate has found.
func (d *Descriptors) portsOf(fd tracee.FD) tracee.Ports {
	if d.ports[fd] == (tracee.Ports{}) {
		file, _ := d.duplicate(fd)
		d.ports[fd] = file.Ports()
	}
	return d.ports[fd]
}

// duplicate returns the monitor's descriptor for one of the leader's.
func (d *Descriptors) duplicate(fd tracee.FD) (tracee.Duplicate, bool) {
	if file, ok := d.held.Find(fd); ok {
		return file, true
	}
	if file, ok := d.files[fd]; ok {
		return file, true
	}
	if fd < 0 || d.held.IsClosing(fd) {
		return tracee.Duplicate{}, false
	}
	return d.duplicateAfresh(fd)
}

func (d *Descriptors) duplicateAfresh(fd tracee.FD) (tracee.Duplicate, bool) {
	if d.closing > 0 || !d.hasRoom() {
		return tracee.Duplicate{}, false
	}
	if d.table == nil {
		table, err := d.pid.Descriptors(&d.limits.systems)
		if err != nil {
			return tracee.Duplicate{}, false
		}
		d.table = table
		d.limits.duplicates++
	}
	file, ok := d.table.Duplicate(fd)
	if ok {
		d.files[fd] = file
		d.limits.duplicates++
		d.limits.tunedWaits = d.limits.tunedWaits || file.HasLowWater()
	}
	return file, ok
}

// IsNamedFile reports whether a descriptor that has just been opened is known to be an ordinary file
// or directory.
func (d *Descriptors) IsNamedFile(fd tracee.FD) bool {
	if !d.limits.proxies {
		return false
	}
	d.Drop(fd)
	file, ok := d.duplicateAfresh(fd)
	if file.Kind == tracee.DiskFile && !file.Named {
		d.Drop(fd) // The monitor may yet take it away from the leader.
	}
	return ok && file.Named
}

func (d *Descriptors) isPlainDevice(fd tracee.FD) bool {
	file, ok := d.duplicate(fd)
	return ok && file.Kind == tracee.PlainDevice
}

func (d *Descriptors) waitsForRoom(fd tracee.FD) bool { return !d.barred && d.pid.WaitsForRoom(fd) }

// Drop lets go of one file, before the leader does.
func (d *Descriptors) Drop(fd tracee.FD) {
	delete(d.ports, fd)
	if file, ok := d.files[fd]; ok {
		file.Close()
		delete(d.files, fd)
		delete(d.flags, fd)
		d.limits.duplicates--
	}
}

// DropAll lets go of them all.
func (d *Descriptors) DropAll() {
	for fd := range d.files {
		d.Drop(fd)
	}
	d.held.DropAll()
	clear(d.ports)
	if d.table != nil {
		d.table.Close()
		d.table = nil
		d.limits.duplicates--
	}
}

// IsBarred implements inflight.Table.
func (d *Descriptors) IsBarred() bool { return d.barred }

// Bar lets go of them for good, when the process's threads cease to have one table to themselves.
func (d *Descriptors) Bar() {
	d.DropAll()
	d.barred = true
}
