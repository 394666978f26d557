package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
)

var (
	// The kernel clears revents even when a signal ends the wait, and skips negative descriptors.
	pollfds = array(structure(
		fd, number(2, asHex).only(ifNone(0, 1<<31)), reply(2).on(onSuccess|onInterrupt)), lenIn(1))
	fdSet = in(bitsIn(0)).holding(contentBitmap).on(onSuccess)

	epollInterest = ref(structure(flags, cookie.whole()))
	epollEvents   = array(structure(reply(4), cookie.whole().returned()), intIn(2)).upToResult()
)

var waitRows = rows{
	sys.Poll:     leader(Wait, pollfds, size32, integer),
	sys.Ppoll:    leader(Wait, pollfds, size32, timeLeft, sigset, size.only(ifSet(3))),
	sys.Select:   leader(Wait, integer, fdSet, fdSet, fdSet, timeLeft),
	sys.Pselect6: leader(Wait, integer, fdSet, fdSet, fdSet, timeLeft, ref(structure(sigset, size.only(ifSet(0))))),

	sys.EpollCreate:  effect(integer),
	sys.EpollCreate1: effect(flags),
	sys.EpollCtl:     effect(fd, integer, fd, epollInterest.only(unless(1, unix.EPOLL_CTL_DEL))).proxied(anonymousFiles),
	sys.EpollWait:    leader(Wait, fd, epollEvents, size32, timeoutMs).proxied(anonymousFiles),
	sys.EpollPwait:   leader(Wait, fd, epollEvents, size32, timeoutMs, sigset, size.only(ifSet(4))).proxied(anonymousFiles, ifNull(4)),
	sys.EpollPwait2:  leader(Wait, fd, epollEvents, size32, timeout, sigset, size.only(ifSet(4))),

	sys.Eventfd:  effect(unsigned),
	sys.Eventfd2: effect(unsigned, flags),
}
