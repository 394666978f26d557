package calls

import "golang.org/x/sys/unix"

const (
	saRestorer = 0x04000000
	ssDisable  = 2

	sigevNone     = 1
	sigevThread   = 2
	sigevThreadID = 4
)

var (
	sigaction = ref(structure(address, flags, pad(4), address.only(ifAny(1, saRestorer)), longFlags))
	altStack  = ref(structure(address.only(ifNone(1, ssDisable)), flags, pad(4), size.only(ifNone(1, ssDisable))))

	// A siginfo_t starts with the number, which the kernel takes from the register instead, and
	// goes on with errno, the code, the sender's pid and uid, and the value.
	queuedInfo = ref(structure(pad(4), integer, integer, pad(4), integer, unsigned, cookie, pad(16)))
	// Only signals from programs and their timers, whose codes are negative, carry a value.
	receivedInfo = ref(structure(reply(8), integer.returned(), reply(12), cookie.returned().only(ifAny(1, 1<<31)), reply(96)))

	sigevent = ref(structure(cookie, signal.only(unless(2, sigevNone)), integer, integer.only(ifAny(2, sigevThreadID)), pad(44)))
)

var signalRows = rows{
	// The old action and the old stack hold each replica's own addresses.
	unix.SYS_RT_SIGACTION: monitor(signal, sigaction, opaque, size),
	unix.SYS_SIGALTSTACK:  each(altStack, opaque),
	unix.SYS_RT_SIGRETURN: monitor(),

	unix.SYS_RT_SIGPROCMASK:  leader(Local, integer.only(ifSet(1)), sigset, longOut, size),
	unix.SYS_RT_SIGPENDING:   leader(Local, out(lenIn(1)), size),
	unix.SYS_RT_SIGSUSPEND:   effect(sigset, size),
	unix.SYS_RT_SIGTIMEDWAIT: effect(sigset, receivedInfo, timespec, size),
	unix.SYS_PAUSE:           effect(),
	unix.SYS_SIGNALFD:        effect(fd, sigset, size),
	unix.SYS_SIGNALFD4:       effect(fd, sigset, size, flags),
	unix.SYS_RESTART_SYSCALL: failing(unix.EINTR, "only the kernel makes this call, to resume an interrupted one"),

	unix.SYS_KILL:              effect(integer, signal),
	unix.SYS_TKILL:             effect(integer, signal),
	unix.SYS_TGKILL:            effect(integer, integer, signal),
	unix.SYS_RT_SIGQUEUEINFO:   effect(integer, signal, queuedInfo),
	unix.SYS_RT_TGSIGQUEUEINFO: effect(integer, integer, signal, queuedInfo),
	unix.SYS_PIDFD_SEND_SIGNAL: effect(fd, signal, queuedInfo, flags),
}
