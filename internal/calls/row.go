package calls

import (
	"slices"

	"golang.org/x/sys/unix"
)

// Who says who carries out a call.
type Who uint8

const (
	// Refused stops the run. It is the zero value, so that nothing runs by omission.
	Refused Who = iota
	// Leader runs the call in the leader; followers get its results.
	Leader
	// Each runs the call in every replica, with its own arguments; results must agree.
	Each
	// Monitor leaves the call to a handler in the monitor.
	Monitor
	// Absent answers with an error that programs fall back from.
	Absent
)

func (w Who) String() string {
	return [...]string{"refused", "leader", "each", "monitor", "absent"}[w]
}

// Class says how far the effects of a call reach.
type Class uint8

const (
	// Effect is any call that is not known to be of a narrower class.
	Effect Class = iota
	// Local touches nothing outside the process.
	Local
	// Input reads from an open descriptor.
	Input
	// Output writes to an open descriptor.
	Output
	// Wait waits for open descriptors.
	Wait
)

func (c Class) String() string {
	return [...]string{"effect", "local", "input", "output", "wait"}[c]
}

// A Row describes one system call, or one command of a call such as ioctl.
type Row struct {
	Name    string // of the call
	Command string // such as TCGETS, or empty
	Dialect Dialect
	Who     Who
	Class   Class
	Errno   unix.Errno // the answer of an Absent row
	Reason  string     // why a row is Absent or Refused
	// Announced means that the user is told of an Absent row, as the program may not do without it.
	Announced bool

	Completion Completion

	args          []arg
	registers     registers
	labels        [maxArgs]string // the names of the commands that led to this row
	opens         bool
	viaLeader     bool
	proxy         proxy
	standsForCall Number    // if not zero
	selector      *selector // if set, the row only leads to others
	lacking       dialects  // do not have this command
	value32       uint64    // if not zero, i386 has this value for it
}

// Opens reports whether the result is a descriptor that was opened by path.
func (r *Row) Opens() bool { return r.opens }

// LeaderMakes reports whether the leader makes the call much as it was asked for, so that the
// kernel reads its arguments.
func (r *Row) LeaderMakes() bool { return r.Who == Leader || r.viaLeader }

func leader(class Class, args ...arg) Row { return Row{Who: Leader, Class: class, args: args} }
func each(args ...arg) Row                { return Row{Who: Each, args: args} }
func monitor(args ...arg) Row             { return Row{Who: Monitor, args: args} }
func refused(reason string) Row           { return Row{Who: Refused, Reason: reason} }

// effect is the commonest row: the leader acts on the outside, or asks about it.
func effect(args ...arg) Row { return leader(Effect, args...) }

// opening is the row of a call that opens a file by path.
func opening(args ...arg) Row {
	row := effect(args...)
	row.opens = true
	return row
}

// monitorThenLeader is the row of a call whose handler has the leader make it.
func monitorThenLeader(args ...arg) Row {
	row := monitor(args...)
	row.viaLeader = true
	return row
}

// absent answers as a kernel that was built without the call.
func absent(reason string) Row { return failing(unix.ENOSYS, reason) }

func failing(errno unix.Errno, reason string) Row {
	return Row{Who: Absent, Errno: errno, Reason: reason}
}

// declined is failing, with a notice.
func declined(errno unix.Errno, reason string) Row {
	row := failing(errno, reason)
	row.Announced = true
	return row
}

// under completes r with the name and the leading arguments of the row that leads to it.
func (r Row) under(parent *Row) *Row {
	r.Name, r.Command, r.Dialect, r.labels = parent.Name, parent.Command, parent.Dialect, parent.labels
	if r.args = argsIn(r.Dialect, r.args); len(parent.args) > 0 {
		r.args = slices.Concat(parent.args, r.args)
	}
	r.registers = registersOf(r.args)
	return &r
}
