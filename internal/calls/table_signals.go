package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
)

const (
	saRestorer = 0x04000000
	ssDisable  = 2

	sigevNone     = 1
	sigevThread   = 2
	sigevThreadID = 4
)

var (
	sigaction = ref(structure(address, flags, alignment, address.only(ifAny(1, saRestorer)), wideFlags))
	altStack  = ref(structure(address.only(ifNone(1, ssDisable)), flags, alignment, size.only(ifNone(1, ssDisable))))

	// A siginfo_t starts with the number, which the kernel takes from the register instead, and
	// goes on with errno, the code, the sender's pid and uid, and the value.
	queuedInfo = ref(structure(pad(4), integer, integer, alignment, integer, unsigned, cookie, pad(16).in32(104)))
	// Only signals from programs and their timers, whose codes are negative, carry a value.
	receivedInfo = ref(structure(reply(8), integer.returned(), reply(12).in32(8), cookie.returned().only(ifAny(1, 1<<31)), reply(96).in32(104)))

	sigevent = ref(structure(cookie, signal.only(unless(2, sigevNone)), integer, integer.only(ifAny(2, sigevThreadID)), pad(44).in32(0)))
)

var signalRows = rows{
	// The old action and the old stack hold each replica's own addresses.
	sys.RtSigaction: monitor(signal, sigaction, opaque, size),
	sys.Sigaltstack: each(altStack, opaque),
	sys.RtSigreturn: monitor(),

	sys.RtSigprocmask:  leader(Local, integer.only(ifSet(1)), sigset, wideOut, size),
	sys.RtSigpending:   leader(Local, out(lenIn(1)), size),
	sys.RtSigsuspend:   effect(sigset, size),
	sys.RtSigtimedwait: effect(sigset, receivedInfo, timeout, size),
	sys.Pause:          effect(),
	sys.Signalfd:       effect(fd, sigset, size),
	sys.Signalfd4:      effect(fd, sigset, size, flags),
	sys.RestartSyscall: failing(unix.EINTR, "only the kernel makes this call, to resume an interrupted one"),

	sys.Kill:             effect(integer, signal),
	sys.Tkill:            effect(integer, signal),
	sys.Tgkill:           effect(integer, integer, signal),
	sys.RtSigqueueinfo:   effect(integer, signal, queuedInfo),
	sys.RtTgsigqueueinfo: effect(integer, integer, signal, queuedInfo),
	sys.PidfdSendSignal:  effect(fd, signal, queuedInfo, flags),
}
