package tracee

import (
	"fmt"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// MaxSignal is the highest signal number.
const MaxSignal unix.Signal = 64

// FirstRealTime is the lowest of the signals that queue. The kernel keeps one instance of any other.
const FirstRealTime unix.Signal = 32

// SignalName returns a name such as SIGTERM, or else the number.
func SignalName(sig unix.Signal) string {
	if name := unix.SignalName(sig); name != "" {
		return name
	}
	return fmt.Sprintf("signal %d", sig)
}

// SignalSet is the kernel's sigset_t.
type SignalSet uint64

// AllSignals blocks all that can be blocked.
const AllSignals = ^SignalSet(0)

// Has reports whether sig is in the set.
func (s SignalSet) Has(sig unix.Signal) bool { return s>>(sig-1)&1 != 0 }

// With returns the set with sig added.
func (s SignalSet) With(sig unix.Signal) SignalSet { return s | 1<<(sig-1) }

// Without returns the set with sig removed.
func (s SignalSet) Without(sig unix.Signal) SignalSet { return s &^ (1 << (sig - 1)) }

// Faults are the signals that an instruction can raise.
const Faults SignalSet = 1<<(unix.SIGSEGV-1) | 1<<(unix.SIGBUS-1) | 1<<(unix.SIGILL-1) |
	1<<(unix.SIGFPE-1) | 1<<(unix.SIGTRAP-1)

// Action is the kernel's struct sigaction.
type Action struct {
	Handler  mem.Addr
	Flags    ActionFlags
	Restorer mem.Addr
	Mask     SignalSet
}

// The handlers that are not code.
const (
	HandlerDefault mem.Addr = 0
	HandlerIgnore  mem.Addr = 1
)

// ActionFlags are the SA_ flags.
type ActionFlags uint64

// The flags that tandem looks at.
const (
	FlagSiginfo      ActionFlags = 0x4
	FlagRestorer     ActionFlags = 0x04000000
	flagOnStack      ActionFlags = 0x08000000
	FlagRestart      ActionFlags = 0x10000000
	FlagResetHandler ActionFlags = 0x80000000
)

// Origin is a siginfo's si_code.
type Origin int32

// The origins that tandem tells apart. Positive ones come from the kernel.
const (
	FromKill       Origin = 0
	FromTimer      Origin = -2
	FromTkill      Origin = -6
	FromKernel     Origin = 0x80
	FromSeccomp    Origin = 1 // for SIGSYS
	FromStep       Origin = 2 // for SIGTRAP
	FromWatchpoint Origin = 4 // likewise
)

// Siginfo is the kernel's siginfo_t.
type Siginfo struct {
	Signo int32
	Errno int32
	Code  Origin
	_     int32
	// Subject is a fault's address, or the sender's pid and uid.
	Subject uint64
	// Value is the sigval of a queued signal or a timer.
	Value uint64
	Rest  [12]uint64
}

// Signal is the signal's number.
func (i Siginfo) Signal() unix.Signal { return unix.Signal(i.Signo) }

// IsFilteredCall reports whether a seccomp filter has raised the signal in place of a call.
func (i Siginfo) IsFilteredCall() bool {
	const sysSeccomp = 1
	return i.Signal() == unix.SIGSYS && i.Code == sysSeccomp
}

// Arch is the interface through which that call was made.
func (i Siginfo) Arch() Arch { return Arch(i.Value >> 32) }

// Sender is the process that sent the signal, or zero if the kernel did.
func (i Siginfo) Sender() TID {
	if i.Code > 0 {
		return 0
	}
	return TID(i.Subject)
}

// IsFault reports whether the thread's own instruction raised the signal.
func (i Siginfo) IsFault() bool { return Faults.Has(i.Signal()) && i.Code > 0 }
