package sys

// FirstOfI386 starts the calls that only i386 has. Most of its own are another form of one of x86-64's.
const FirstOfI386 Number = 1 << 20

// Those calls.
const (
	Socketcall = FirstOfI386 + iota
	Ipc
	OldMmap
	OldSelect
	Signal
	Sigaction
	Sigprocmask
	Sigsuspend
	Sigpending
	Sgetmask
	Ssetmask
	Oldstat
	Oldfstat
	Oldlstat
	Olduname
	Oldolduname
	Readdir
	Nice
	Stime
	Vm86
	Vm86old
)

var namesOfI386 = [...]string{
	"socketcall", "ipc", "old_mmap", "old_select", "signal", "sigaction", "sigprocmask", "sigsuspend", "sigpending",
	"sgetmask", "ssetmask", "oldstat", "oldfstat", "oldlstat", "olduname", "oldolduname", "readdir", "nice", "stime",
	"vm86", "vm86old",
}

// UnknownToI386, plus a number, stands for a call that tandem does not know by that number of i386's.
const UnknownToI386 Number = 1 << 29
