package calls

import (
	"math"

	"golang.org/x/sys/unix"

	"tandem/internal/tracee"
)

// A proxy is the part of a row that lets the monitor make its call in the leader's place, on a
// duplicate of the descriptor in its first argument. The zero value never does.
type proxy struct {
	files      fileKinds
	conditions []condition
}

// fileKinds is a set of tracee.FileKind.
type fileKinds uint16

const (
	diskFiles      fileKinds = 1 << tracee.DiskFile
	directories    fileKinds = 1 << tracee.Directory
	plainDevices   fileKinds = 1 << tracee.PlainDevice
	pipes          fileKinds = 1 << tracee.Pipe
	networkSockets fileKinds = 1 << tracee.NetworkSocket
	anonymousFiles fileKinds = 1 << tracee.Anonymous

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
	r.proxy = proxy{on, conditions}
	return r
}

// Proxied reports whether the monitor may make some of the row's calls itself.
func (r *Row) Proxied() bool { return r.proxy.files != 0 }

// ProxiedOn reports whether the monitor may make this call on a file of this kind. If the row takes
// a path, the call must also name only its descriptor.
func (r *Row) ProxiedOn(kind tracee.FileKind, c *Call) bool {
	v := r.decode(c)
	for _, condition := range r.proxy.conditions {
		if !condition.holds(&v) {
			return false
		}
	}
	return r.proxy.files&(1<<kind) != 0
}

// Proxied is Row.Proxied for the row of a call without commands.
func Proxied(nr Number) bool {
	root := table[nr]
	return root != nil && root.Proxied()
}

// Led reports whether some row for the call leaves the followers nothing to do but wait.
func Led(nr Number) bool {
	root := table[nr]
	return root != nil && root.leadsTo(Leader)
}
