package calls

import (
	"math"

	"golang.org/x/sys/unix"

	"tandem/internal/tracee"
)

// A proxy is the part of a row that lets the monitor make its call in the leader's place. The zero value
// never does.
type proxy struct {
	subject    Subject
	files      fileKinds
	conditions []condition
	ahead      bool
	defers     bool
	accepts    bool
}

// Subject is what of the leader's the monitor needs to make a call.
type Subject uint8

// The subjects.
const (
	NoProxy      Subject = iota
	OnDescriptor         // a duplicate of the one in its first argument
	OnHeldFile           // a file that the monitor has opened for it, and that the leader has yet to get
	OnPath               // its rights and its working folder
	OnNothing
)

type fileKinds = tracee.FileKinds

const (
	diskFiles      fileKinds = 1 << tracee.DiskFile
	directories    fileKinds = 1 << tracee.Directory
	plainDevices   fileKinds = 1 << tracee.PlainDevice
	pipes          fileKinds = 1 << tracee.Pipe
	networkSockets fileKinds = 1 << tracee.NetworkSocket
	anonymousFiles fileKinds = 1 << tracee.Anonymous

	// namedFiles are those that the monitor may open: that has no effect, and never waits for another process.
	namedFiles = diskFiles | directories | plainDevices

	sockets = networkSockets | 1<<tracee.LocalSocket
	// impersonalFiles are all that do the same whoever asks.
	impersonalFiles = math.MaxUint16 &^ fileKinds(1<<tracee.Personal)
)

func ifNull(sibling int) condition { return ifNone(sibling, math.MaxUint64) }

// ifPlainMessage holds for flags that ask for nothing but the bytes.
func ifPlainMessage(sibling int) condition {
	return ifNone(sibling, math.MaxUint32&^(unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL|unix.MSG_MORE|unix.MSG_PEEK))
}

// proxied lets the monitor make the call on some kinds of file, if all the conditions hold.
func (r Row) proxied(on fileKinds, conditions ...condition) Row {
	r.proxy = proxy{subject: OnDescriptor, files: on, conditions: conditions}
	return r
}

// LargeFile is O_LARGEFILE. x/sys/unix has it as 0, since the kernel sets it anyway for x86-64.
const LargeFile = 0o100000

// ifOnlyReading holds for the flags of an open that changes nothing.
func ifOnlyReading(sibling int) condition {
	return ifNone(sibling, math.MaxUint32&^(unix.O_CLOEXEC|unix.O_NONBLOCK|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_NOCTTY|LargeFile))
}

// proxiedFor is proxied for a call whose subject is no open descriptor of the leader's.
func (r Row) proxiedFor(subject Subject, conditions ...condition) Row {
	r.proxy = proxy{subject: subject, files: namedFiles, conditions: conditions}
	return r
}

// accepting lets the monitor take a connection from a network socket, and hold it.
func (r Row) accepting(conditions ...condition) Row {
	r.proxy = proxy{subject: OnDescriptor, files: networkSockets, conditions: conditions, accepts: true}
	return r
}

// Accepts reports whether the row is such a one.
func (r *Row) Accepts() bool { return r.proxy.accepts }

// ahead marks a proxied call as an input, which the leader may be served before the followers have asked.
func (r Row) ahead() Row {
	r.proxy.ahead = true
	return r
}

// IsAhead reports whether the row is that of such an input.
func (r *Row) IsAhead() bool { return r.proxy.ahead }

// deferred marks a proxied write, which the monitor may answer for the leader at once, and make when the followers have asked.
func (r Row) deferred() Row {
	r.proxy.defers = true
	return r
}

// Defers reports whether the row is that of such a write.
func (r *Row) Defers() bool { return r.proxy.defers }

// Subject returns what the monitor would need to make a call. A row that takes a path beside its
// descriptor needs the latter only if the flags allow an empty path.
func (r *Row) Subject(c *Call) Subject {
	if flags, ok := r.withRole(rolePathFlags); ok && r.proxy.subject == OnDescriptor && c.Args[flags]&unix.AT_EMPTY_PATH == 0 {
		return OnPath
	}
	return r.proxy.subject
}

// Proxied reports whether the monitor may make some of the row's calls itself.
func (r *Row) Proxied() bool { return r.proxy.subject != NoProxy }

// ProxiedOn reports whether the monitor may make the row's calls on a file of this kind.
func (r *Row) ProxiedOn(kind tracee.FileKind) bool { return r.proxy.files.Has(kind) }

// ProxiedWith reports whether it may with these arguments.
func (r *Row) ProxiedWith(c *Call) bool {
	v := r.decode(c)
	for _, condition := range r.proxy.conditions {
		if !condition.holds(&v) {
			return false
		}
	}
	return r.Proxied()
}

// Proxied reports whether some row for the call is.
func Proxied(nr Number) bool {
	root := table[nr]
	return root != nil && root.leadsTo((*Row).Proxied)
}

// ProxiedWithoutHolding reports whether some such row neither opens a file nor needs one that the monitor has opened.
func ProxiedWithoutHolding(nr Number) bool {
	root := table[nr]
	return root != nil && root.leadsTo(func(r *Row) bool { return r.Proxied() && !r.opens && !r.proxy.accepts && r.proxy.subject != OnHeldFile })
}

// GoesAhead reports whether some row for the call lets the leader be served alone.
func GoesAhead(nr Number) bool {
	root := table[nr]
	return root != nil && root.leadsTo(func(r *Row) bool { return r.proxy.ahead || r.proxy.defers })
}

// Led reports whether some row for the call leaves the followers nothing to do but wait.
func Led(nr Number) bool {
	root := table[nr]
	return root != nil && root.leadsTo(func(r *Row) bool { return r.Who == Leader })
}
