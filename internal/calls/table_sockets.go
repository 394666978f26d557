package calls

import (
	"math"
	"slices"

	"tandem/internal/guest/sys"

	"golang.org/x/sys/unix"
)

const maxSockaddr = 128

func sockaddr(length int) arg {
	return in(intIn(length).failsOver(maxSockaddr)).holding(contentSockaddr)
}

// socklen points to the room for a value, and then to its size.
var socklen = ref(structure(size32.on(always)))

// outgoing returns the fields of a struct msghdr that is sent.
func outgoing(ownFlags arg) []arg {
	return []arg{
		in(intIn(1).cutTo(maxSockaddr)).holding(contentSockaddr), size32.only(ifSet(0)), alignment,
		gather(4), size,
		in(lenIn(6).failsOver(math.MaxInt32)).holding(contentControl), size,
		ownFlags, alignment,
	}
}

// incoming holds the fields of a struct msghdr that is received.
var incoming = []arg{
	out(intIn(1)), size32.on(onSuccess).only(ifSet(0)), alignment,
	scatter(4), size,
	out(lenIn(6)).skipping(gapsInControl), size.on(onSuccess),
	reply(4), alignment,
}

// messages points to struct mmsghdrs, each of which tells how many bytes it carried.
func messages(header []arg) arg {
	carried := size32.returned()
	carried.kind = kindTally
	return array(structure(slices.Concat(header, []arg{carried, alignment})...), lenIn(2).cutTo(maxIovecs)).upToResult()
}

var socketRows = rows{
	sys.Socket:      effect(integer, flags, integer),
	sys.Socketpair:  effect(integer, flags, integer, fdPair.on(onSuccess|onUnsupported)),
	sys.Bind:        effect(fd, sockaddr(2), size32),
	sys.Connect:     effect(fd, sockaddr(2).holding(contentPeer), size32),
	sys.Listen:      effect(fd, integer),
	sys.Accept:      effect(fd, out(lenAt(2)), socklen.only(ifSet(1))).accepting(),
	sys.Accept4:     effect(fd, out(lenAt(2)), socklen.only(ifSet(1)), flags).accepting(),
	sys.Shutdown:    effect(fd, integer).proxied(networkSockets),
	sys.Getsockname: leader(Input, fd, out(lenAt(2)), socklen).proxied(networkSockets),
	sys.Getpeername: leader(Input, fd, out(lenAt(2)), socklen).proxied(networkSockets),
	sys.Setsockopt:  socketOptions(option.setter),
	sys.Getsockopt:  socketOptions(option.getter),

	sys.Sendto: leader(Output, fd, payload(lenIn(2)), size, messageFlags, sockaddr(5), size32.only(ifSet(4))).
		completes(SendsAll).proxied(networkSockets, ifPlainMessage(3), ifNull(4)).deferred(),
	sys.Sendmsg: leader(Output, fd, ref(structure(outgoing(pad(4))...)).as(roleMessage), messageFlags).
		proxied(networkSockets, ifPlainMessage(2)).deferred(),
	sys.Sendmmsg: leader(Output, fd, messages(outgoing(flags.bits(unix.MSG_EOR))), size32, messageFlags).completes(SendsEach),
	sys.Recvfrom: leader(Input, fd, filled(lenIn(2)), size, messageFlags, out(lenAt(5)), socklen.only(ifSet(4))).
		proxied(sockets, ifPlainMessage(3), ifNull(4)).ahead(),
	sys.Recvmsg:  leader(Input, fd, ref(structure(incoming...)), messageFlags),
	sys.Recvmmsg: leader(Input, fd, messages(incoming), size32, messageFlags, timeLeft),
}
