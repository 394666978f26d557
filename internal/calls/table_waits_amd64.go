package calls

import "golang.org/x/sys/unix"

var (
	// The kernel clears revents even when a signal ends the wait, and skips negative descriptors.
	pollfds = array(structure(
		fd, number(2, asHex).only(ifNone(0, 1<<31)), reply(2).on(onSuccess|onInterrupt)), lenIn(1))
	fdSet = in(bitsIn(0)).holding(contentBitmap).on(onSuccess)

	epollInterest = ref(structure(flags, cookie))
	epollEvents   = array(structure(reply(4), cookie.returned()), intIn(2)).upToResult()
)

var waitRows = rows{
	unix.SYS_POLL:     leader(Wait, pollfds, size32, integer),
	unix.SYS_PPOLL:    leader(Wait, pollfds, size32, timeLeft, sigset, size.only(ifSet(3))),
	unix.SYS_SELECT:   leader(Wait, integer, fdSet, fdSet, fdSet, timeLeft),
	unix.SYS_PSELECT6: leader(Wait, integer, fdSet, fdSet, fdSet, timeLeft, ref(structure(sigset, size.only(ifSet(0))))),

	unix.SYS_EPOLL_CREATE:  effect(integer),
	unix.SYS_EPOLL_CREATE1: effect(flags),
	unix.SYS_EPOLL_CTL:     effect(fd, integer, fd, epollInterest.only(unless(1, unix.EPOLL_CTL_DEL))),
	unix.SYS_EPOLL_WAIT:    leader(Wait, fd, epollEvents, size32, timeoutMs),
	unix.SYS_EPOLL_PWAIT:   leader(Wait, fd, epollEvents, size32, timeoutMs, sigset, size.only(ifSet(4))),
	unix.SYS_EPOLL_PWAIT2:  leader(Wait, fd, epollEvents, size32, timespec, sigset, size.only(ifSet(4))),

	unix.SYS_EVENTFD:  effect(unsigned),
	unix.SYS_EVENTFD2: effect(unsigned, flags),
}
