package calls

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// A role marks a register or a field that has to be looked at or changed to make, resume or finish a call.
type role uint8

const (
	roleNone role = iota
	roleFileOffset
	roleMessageFlags
	rolePathFlags
	roleTimeout
	rolePayload
	roleMessage // a struct msghdr that is sent
	roles
)

var (
	fileOffset   = wide.as(roleFileOffset)
	messageFlags = flags.as(roleMessageFlags) // MSG_DONTWAIT and its kin
	pathFlags    = flags.as(rolePathFlags)    // AT_EMPTY_PATH and its kin
	// timeout is relative, and the kernel keeps no record of the time left when a signal ends the call.
	timeout = timespec.as(roleTimeout)
)

// payload points to the bytes that a write sends.
func payload(count extent) arg { return in(count).as(rolePayload) }

func (a arg) as(r role) arg {
	a.role = r
	return a
}

func (r *Row) find(wanted func(*arg) bool) (int, bool) {
	for i := range r.args {
		if wanted(&r.args[i]) {
			return i, true
		}
	}
	return 0, false
}

// registers says where a row has the arguments that are looked for at every call. Each counts from 1.
type registers struct {
	byRole               [roles]uint8
	path, milliseconds   uint8
	descriptors, consume uint8 // a bit for each
}

func registersOf(args []arg) (found registers) {
	for i := range slices.Backward(args) {
		a, nth := &args[i], uint8(i+1)
		switch found.byRole[a.role] = nth; a.notation {
		case asPath:
			found.path = nth
		case asTimeout:
			found.milliseconds = nth
		case asDescriptor, asDirectory:
			found.descriptors |= 1 << i
		}
		if a.partial || a.shape.is(iovecOut) {
			found.consume |= 1 << i
		}
	}
	return found
}

func fromOne(nth uint8) (register int, ok bool) { return max(int(nth)-1, 0), nth > 0 }

func (r *Row) withRole(wanted role) (int, bool) { return fromOne(r.registers.byRole[wanted]) }

// MessageFlags returns the register that holds a socket call's MSG_ flags.
func (r *Row) MessageFlags() (register int, ok bool) { return r.withRole(roleMessageFlags) }

// TimeoutMilliseconds returns the register that holds a relative timeout, for a call that a signal
// ends with plain EINTR, so that the kernel keeps no record of the time left.
func (r *Row) TimeoutMilliseconds() (register int, ok bool) { return fromOne(r.registers.milliseconds) }

// TimeoutTimespec is TimeoutMilliseconds for a register that points to a timespec.
func (r *Row) TimeoutTimespec() (register int, ok bool) { return r.withRole(roleTimeout) }

// Consumes reports whether the call takes bytes from a file, and so may change what the next one gets.
func (r *Row) Consumes() bool { return r.Class == Input && r.registers.consume != 0 }

// Positioned reports whether the call has an offset of its own, and leaves the file's alone.
func (r *Row) Positioned() bool {
	_, ok := r.withRole(roleFileOffset)
	return ok
}

// standsFor says that with AT_EMPTY_PATH and an empty path, the call is another, which takes the same
// arguments but for the path and its flags.
func (r Row) standsFor(other Number) Row {
	r.standsForCall = other
	return r
}

// Path returns the first register that leads to a path.
func (r *Row) Path() (register int, ok bool) { return fromOne(r.registers.path) }

// NamesPath reports whether a call may be about some other file than its descriptor.
func (c *Checker) NamesPath(r *Row, call *Call) bool {
	path, takesPath := r.Path()
	flags, mayBeEmpty := r.withRole(rolePathFlags)
	if !takesPath || !mayBeEmpty || call.Args[flags]&unix.AT_EMPTY_PATH == 0 {
		return takesPath
	}
	memory := c.view(call.Mem)
	first, readable := memory.load(mem.Addr(call.Args[path]), 1)
	return !readable || first != 0
}

// CarriesMore reports whether a call sends a message that has an address or control data beside its bytes.
func (c *Checker) CarriesMore(r *Row, call *Call) bool {
	const name, controlLength = 0, 6
	register, ok := r.withRole(roleMessage)
	if !ok {
		return false
	}
	memory, header := c.view(call.Mem), r.args[register].shape
	for _, field := range [...]int{name, controlLength} {
		if value, readable := memory.load(mem.Addr(call.Args[register]).Add(header.offsets[field]), header.fields[field].width); value != 0 || !readable {
			return true
		}
	}
	return false
}
