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

	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
)

// maxArgs is the number of registers that carry arguments.
const maxArgs = 6

// A Call is one replica's view of a system call. Slices of them have the leader first.
type Call struct {
	Nr      Number
	Dialect Dialect
	Args    Args
	Mem     mem.Memory
}

// In returns a call as made in some memory.
func In(m mem.Memory, c guest.Call) Call { return Call{c.Nr, c.Dialect, c.Args, m} }

// Plain is the opposite.
func (c *Call) Plain() guest.Call { return guest.Call{Nr: c.Nr, Dialect: c.Dialect, Args: c.Args} }

// Number identifies a system call.
type Number = sys.Number

// Args are the registers that carry its arguments.
type Args = [maxArgs]uint64

// Result is what the kernel returned, with an error as a negated errno.
type Result int64

const maxErrno = 4095

// The errors that only a tracer sees: the kernel turns each into EINTR, or into a second attempt,
// when it delivers the signal.
const (
	RestartIfAsked   Result = -512 // unless a handler without SA_RESTART runs
	RestartAlways    Result = -513
	RestartUnhandled Result = -514 // unless any handler runs
	RestartFromBlock Result = -516 // likewise, and through restart_syscall
)

var restartNames = map[Result]string{
	RestartIfAsked:   "ERESTARTSYS",
	RestartAlways:    "ERESTARTNOINTR",
	RestartUnhandled: "ERESTARTNOHAND",
	RestartFromBlock: "ERESTART_RESTARTBLOCK",
}

// Failure returns the result that stands for an error.
func Failure(errno unix.Errno) Result { return -Result(errno) }

// Interrupted reports whether a signal ended the call.
func (res Result) Interrupted() bool {
	return res == Failure(unix.EINTR) || RestartFromBlock <= res && res <= RestartIfAsked && restartNames[res] != ""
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
	if name := restartNames[Failure(errno)] + unix.ErrnoName(errno); name != "" {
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
	onUnsupported // the errors of a socket that cannot be made, which are among the former

	onSuccess = onZero | onPositive
	always    = onSuccess | onInterrupt | onError
)

func (res Result) outcome() outcomes {
	switch errno := res.Errno(); {
	case res == 0:
		return onZero
	case errno == 0:
		return onPositive
	case res.Interrupted():
		return onInterrupt
	case errno == unix.EFAULT:
		return 0 // Nothing says how much the kernel wrote first.
	case errno >= unix.EPROTOTYPE && errno <= unix.EAFNOSUPPORT:
		return onError | onUnsupported
	}
	return onError
}
