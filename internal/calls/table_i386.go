package calls

import (
	"strconv"

	"golang.org/x/sys/unix"

	"tandem/internal/guest"
	"tandem/internal/guest/sys"
)

var (
	badArguments = failing(unix.EFAULT, "its arguments cannot be read; otherwise it counts as the call that it wraps")
	antique      = declined(unix.ENOSYS, "C libraries have used a later call since the 1990s")
	virtual8086  = absent("a 64-bit kernel has no such mode")
)

// i386Rows are for the calls that x86-64 lacks. A wrapper comes here only if guest has found nothing inside it.
var i386Rows = rows{
	// The kernel takes no segment for code, and gives each replica the same entry.
	sys.SetThreadArea: each(ref(structure(integer, address, unsigned, flags.bits(0xff)))),
	sys.GetThreadArea: each(ref(structure(integer, pad(12)))),

	sys.Socketcall: by(unsigned).otherwise(failing(unix.EINVAL, "there is no such call")).among(socketCalls()),
	sys.Ipc:        declined(unix.EINVAL, "it names no call, has the structures of Linux 2.2, or has arguments that cannot be read"),
	sys.OldMmap:    badArguments,
	sys.OldSelect:  badArguments,

	sys.Nice:  effect(integer),
	sys.Stime: declined(unix.EPERM, "it sets the clock of the whole machine"),

	sys.Signal:      antique,
	sys.Sigaction:   antique,
	sys.Sigprocmask: antique,
	sys.Sigsuspend:  antique,
	sys.Sigpending:  antique,
	sys.Sgetmask:    antique,
	sys.Ssetmask:    antique,
	sys.Oldstat:     antique,
	sys.Oldfstat:    antique,
	sys.Oldlstat:    antique,
	sys.Olduname:    antique,
	sys.Oldolduname: antique,
	sys.Readdir:     antique,

	sys.Vm86:    virtual8086,
	sys.Vm86old: virtual8086,
}

func socketCalls() (commands []command) {
	for value := 1; value < len(guest.SocketCalls); value++ {
		commands = append(commands, command{strconv.Itoa(value), uint64(value), badArguments})
	}
	return commands
}
