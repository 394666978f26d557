package calls

import (
	"math"
	"slices"

	"golang.org/x/sys/unix"
)

const maxSockaddr = 128

func sockaddr(length int) arg {
	return in(intIn(length).failsOver(maxSockaddr)).holding(contentSockaddr)
}

// socklen points to the room for a value, and then to its size.
var socklen = ref(structure(size32.on(always)))

// outgoing returns the fields of a struct msghdr that is sent.
func outgoing(messageFlags arg) []arg {
	return []arg{
		in(intIn(1).cutTo(maxSockaddr)).holding(contentSockaddr), size32.only(ifSet(0)), pad(4),
		gather(4), size,
		in(lenIn(6).failsOver(math.MaxInt32)).holding(contentControl), size,
		messageFlags, pad(4),
	}
}

// incoming holds the fields of a struct msghdr that is received.
var incoming = []arg{
	out(intIn(1)), size32.on(onSuccess).only(ifSet(0)), pad(4),
	scatter(4), size,
	out(lenIn(6)), size.on(onSuccess),
	reply(4), pad(4),
}

// messages points to struct mmsghdrs, each of which tells how many bytes it carried.
func messages(header []arg) arg {
	carried := size32.returned()
	carried.kind = kindTally
	return array(structure(slices.Concat(header, []arg{carried, pad(4)})...), lenIn(2).cutTo(maxIovecs)).upToResult()
}

var socketRows = rows{
	unix.SYS_SOCKET:      effect(integer, flags, integer),
	unix.SYS_SOCKETPAIR:  effect(integer, flags, integer, fdPair),
	unix.SYS_BIND:        effect(fd, sockaddr(2), size32),
	unix.SYS_CONNECT:     effect(fd, sockaddr(2).holding(contentPeer), size32),
	unix.SYS_LISTEN:      effect(fd, integer),
	unix.SYS_ACCEPT:      effect(fd, out(lenAt(2)), socklen.only(ifSet(1))),
	unix.SYS_ACCEPT4:     effect(fd, out(lenAt(2)), socklen.only(ifSet(1)), flags),
	unix.SYS_SHUTDOWN:    effect(fd, integer),
	unix.SYS_GETSOCKNAME: leader(Input, fd, out(lenAt(2)), socklen),
	unix.SYS_GETPEERNAME: leader(Input, fd, out(lenAt(2)), socklen),
	unix.SYS_SETSOCKOPT:  socketOptions(option.setter),
	unix.SYS_GETSOCKOPT:  socketOptions(option.getter),

	unix.SYS_SENDTO:   leader(Output, fd, in(lenIn(2)), size, flags, sockaddr(5), size32.only(ifSet(4))),
	unix.SYS_SENDMSG:  leader(Output, fd, ref(structure(outgoing(pad(4))...)), flags),
	unix.SYS_SENDMMSG: leader(Output, fd, messages(outgoing(flags.bits(unix.MSG_EOR))), size32, flags),
	unix.SYS_RECVFROM: leader(Input, fd, filled(lenIn(2)), size, flags, out(lenAt(5)), socklen.only(ifSet(4))),
	unix.SYS_RECVMSG:  leader(Input, fd, ref(structure(incoming...)), flags),
	unix.SYS_RECVMMSG: leader(Input, fd, messages(incoming), size32, flags, timeLeft),
}
