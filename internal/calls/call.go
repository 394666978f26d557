// Package calls describes every system call once, as a row of a table, and derives from
// the rows how replicas' arguments are compared, how the leader's results reach the
// followers, and how a call is printed.
//
// The table_* files hold the rows, grouped by subject, in the vocabulary of arg.go.
package calls

import (
	"fmt"
	"strconv"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// maxArgs is the number of registers that carry arguments.
const maxArgs = 6

// A Call is one replica's view of a system call. Slices of them have the leader first.
type Call struct {
	Nr   Number
	Args [maxArgs]uint64
	Mem  mem.Memory
}

// Number identifies a system call.
type Number uint32

// String returns the name of the call.
func (n Number) String() string {
	if name, ok := callNames[n]; ok {
		return name
	}
	return fmt.Sprintf("syscall_%d", uint32(n))
}

// Result is what the kernel returned, with an error as a negated errno.
type Result int64

const maxErrno = 4095

// restartNames lists the errors that only a tracer sees: the kernel turns each into EINTR,
// or into a second attempt, when it delivers the signal.
var restartNames = map[unix.Errno]string{
	512: "ERESTARTSYS",
	513: "ERESTARTNOINTR",
	514: "ERESTARTNOHAND",
	516: "ERESTART_RESTARTBLOCK",
}

// Failed reports whether res is an error.
func (res Result) Failed() bool { return -maxErrno <= res && res < 0 }

// Errno returns the error, or 0 after a success.
func (res Result) Errno() unix.Errno {
	if !res.Failed() {
		return 0
	}
	return unix.Errno(-res)
}

// String returns the value, or -1 and the name of the error.
func (res Result) String() string {
	switch {
	case res.Failed():
		return "-1 " + errnoName(res.Errno())
	case res < 0 || res >= 1<<32:
		return mem.Addr(res).String()
	}
	return strconv.FormatInt(int64(res), 10)
}

func errnoName(errno unix.Errno) string {
	if name := restartNames[errno] + unix.ErrnoName(errno); name != "" {
		return name
	}
	return fmt.Sprintf("errno %d", uint64(errno))
}

// outcomes is a set of ways for a call to end.
type outcomes uint8

const (
	onZero outcomes = 1 << iota
	onPositive
	onInterrupt
	onError

	onSuccess = onZero | onPositive
	always    = onSuccess | onInterrupt | onError
)

func (res Result) outcome() outcomes {
	switch errno := res.Errno(); {
	case res == 0:
		return onZero
	case errno == 0:
		return onPositive
	case errno == unix.EINTR || restartNames[errno] != "":
		return onInterrupt
	}
	return onError
}
