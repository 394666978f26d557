package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/tracee"
)

// An option is a socket option that holds no address, or only one that its row describes.
type option struct {
	name   string
	number uint64
	access
}

// access holds an option's rows, from the value on.
type access struct{ set, get Row }

func (o option) setter() Row { return o.set }
func (o option) getter() Row { return o.get }

// socketOptions returns the row of setsockopt or getsockopt.
func socketOptions(rowOf func(option) Row) Row {
	level := func(name string, number uint64, options []option) command {
		commands := make([]command, len(options))
		for i, o := range options {
			commands[i] = command{o.name, o.number, rowOf(o)}
		}
		return command{name, number, by(integer).unknownGives(unix.ENOPROTOOPT).among(commands)}
	}
	return by(fd, integer).unknownGives(unix.ENOPROTOOPT).among([]command{
		level("SOL_SOCKET", unix.SOL_SOCKET, genericOptions),
		level("SOL_TCP", unix.SOL_TCP, tcpOptions),
		level("SOL_UDP", unix.SOL_UDP, udpOptions),
		level("SOL_IP", unix.SOL_IP, ipOptions),
		level("SOL_IPV6", unix.SOL_IPV6, ipv6Options),
		level("SOL_ICMPV6", unix.SOL_ICMPV6, []option{{"ICMPV6_FILTER", unix.ICMPV6_FILTER, settable(upTo(32))}}),
		level("SOL_RAW", unix.SOL_RAW, []option{{"ICMP_FILTER", unix.ICMP_FILTER, intValue}, {"IPV6_CHECKSUM", unix.IPV6_CHECKSUM, intValue}}),
		level("SOL_PACKET", unix.SOL_PACKET, packetOptions),
		level("SOL_NETLINK", unix.SOL_NETLINK, netlinkOptions),
	})
}

var getValue = leader(Input, out(lenAt(4)), socklen)

func settable(value arg) access { return access{effect(value, size32), getValue} }

func writeOnly(value arg) access {
	return access{effect(value, size32), failing(unix.ENOPROTOOPT, "the option can only be set")}
}

// upTo points to a value of which the kernel reads no more than width bytes.
func upTo(width uint64) arg { return in(intIn(4).cutTo(width)) }

var (
	intValue  = settable(upTo(4))
	nameValue = settable(text(intIn(4).cutTo(15)))
	readOnly  = access{failing(unix.ENOPROTOOPT, "the option can only be read"), getValue}

	// Servers use these on each connection, and they take no privilege.
	everyday         = access{intValue.set.proxied(networkSockets), getValue.proxied(networkSockets)}
	everydayReadOnly = access{readOnly.set, everyday.get}

	socketFilter  = writeOnly(ref(structure(ushort, pad(6).in32(2), in(lenIn(0)).of(8))))
	groupAddress  = blob(maxSockaddr).holding(contentSockaddr)
	groupRequest  = writeOnly(ref(structure(unsigned, alignment, groupAddress)))
	sourceRequest = writeOnly(ref(structure(unsigned, alignment, groupAddress, groupAddress)))

	sharesPages = failing(unix.ENOPROTOOPT, "the kernel would use the leader's pages after the call has returned")
	zeroCopy    = access{sharesPages, sharesPages}
	takesOver   = failing(unix.ENOENT, "upper-layer protocols, such as kernel TLS, are not supported")
)

var genericOptions = []option{
	{"SO_DEBUG", unix.SO_DEBUG, intValue},
	{"SO_REUSEADDR", unix.SO_REUSEADDR, intValue},
	{"SO_REUSEPORT", unix.SO_REUSEPORT, intValue},
	{"SO_DONTROUTE", unix.SO_DONTROUTE, intValue},
	{"SO_BROADCAST", unix.SO_BROADCAST, intValue},
	{"SO_KEEPALIVE", unix.SO_KEEPALIVE, everyday},
	{"SO_OOBINLINE", unix.SO_OOBINLINE, intValue},
	{"SO_NO_CHECK", unix.SO_NO_CHECK, intValue},
	{"SO_PRIORITY", unix.SO_PRIORITY, intValue},
	{"SO_MARK", unix.SO_MARK, intValue},
	{"SO_SNDBUF", unix.SO_SNDBUF, everyday},
	{"SO_RCVBUF", unix.SO_RCVBUF, everyday},
	{"SO_RCVLOWAT", unix.SO_RCVLOWAT, intValue},
	{"SO_SNDLOWAT", unix.SO_SNDLOWAT, intValue},
	{"SO_PASSCRED", unix.SO_PASSCRED, intValue},
	{"SO_PASSSEC", unix.SO_PASSSEC, intValue},
	{"SO_PASSPIDFD", unix.SO_PASSPIDFD, intValue},
	{"SO_TIMESTAMP", unix.SO_TIMESTAMP, intValue},
	{"SO_TIMESTAMPNS", unix.SO_TIMESTAMPNS, intValue},
	{"SO_TIMESTAMP_NEW", unix.SO_TIMESTAMP_NEW, intValue},
	{"SO_TIMESTAMPNS_NEW", unix.SO_TIMESTAMPNS_NEW, intValue},
	{"SO_BSDCOMPAT", unix.SO_BSDCOMPAT, intValue},
	{"SO_RXQ_OVFL", unix.SO_RXQ_OVFL, intValue},
	{"SO_PEEK_OFF", unix.SO_PEEK_OFF, intValue},
	{"SO_BUSY_POLL", unix.SO_BUSY_POLL, intValue},
	{"SO_INCOMING_CPU", unix.SO_INCOMING_CPU, intValue},
	{"SO_BINDTOIFINDEX", unix.SO_BINDTOIFINDEX, intValue},
	{"SO_LOCK_FILTER", unix.SO_LOCK_FILTER, intValue},
	{"SO_SNDBUFFORCE", unix.SO_SNDBUFFORCE, writeOnly(upTo(4))},
	{"SO_RCVBUFFORCE", unix.SO_RCVBUFFORCE, writeOnly(upTo(4))},
	{"SO_DETACH_FILTER", unix.SO_DETACH_FILTER, writeOnly(upTo(4))},
	{"SO_LINGER", unix.SO_LINGER, settable(versioned(structure(integer, integer.only(ifSet(0))), intIn(4).cutTo(8)))},
	{"SO_TIMESTAMPING", unix.SO_TIMESTAMPING, settable(upTo(8))},
	{"SO_MAX_PACING_RATE", unix.SO_MAX_PACING_RATE, settable(upTo(8))},
	{"SO_RCVTIMEO", unix.SO_RCVTIMEO, settable(upTo(16).varying(ofCeiling, 8, 8))},
	{"SO_SNDTIMEO", unix.SO_SNDTIMEO, settable(upTo(16).varying(ofCeiling, 8, 8))},
	{"SO_RCVTIMEO_NEW", unix.SO_RCVTIMEO_NEW, settable(upTo(16))},
	{"SO_SNDTIMEO_NEW", unix.SO_SNDTIMEO_NEW, settable(upTo(16))},
	{"SO_BINDTODEVICE", unix.SO_BINDTODEVICE, nameValue},
	{"SO_ATTACH_FILTER", unix.SO_ATTACH_FILTER, socketFilter},
	{"SO_ATTACH_REUSEPORT_CBPF", unix.SO_ATTACH_REUSEPORT_CBPF, socketFilter},
	{"SO_TYPE", unix.SO_TYPE, everydayReadOnly},
	{"SO_DOMAIN", unix.SO_DOMAIN, readOnly},
	{"SO_PROTOCOL", unix.SO_PROTOCOL, readOnly},
	{"SO_ERROR", unix.SO_ERROR, everydayReadOnly},
	{"SO_ACCEPTCONN", unix.SO_ACCEPTCONN, readOnly},
	{"SO_PEERCRED", unix.SO_PEERCRED, readOnly},
	{"SO_PEERSEC", unix.SO_PEERSEC, readOnly},
	{"SO_PEERGROUPS", unix.SO_PEERGROUPS, readOnly},
	{"SO_PEERPIDFD", unix.SO_PEERPIDFD, readOnly},
	{"SO_NETNS_COOKIE", unix.SO_NETNS_COOKIE, readOnly},
	{"SO_BPF_EXTENSIONS", unix.SO_BPF_EXTENSIONS, readOnly},
	{"SO_COOKIE", unix.SO_COOKIE, readOnly},
	{"SO_MEMINFO", unix.SO_MEMINFO, readOnly},
	{"SO_INCOMING_NAPI_ID", unix.SO_INCOMING_NAPI_ID, readOnly},
	{"SO_ZEROCOPY", unix.SO_ZEROCOPY, zeroCopy},
}

var tcpOptions = []option{
	{"TCP_NODELAY", unix.TCP_NODELAY, everyday},
	{"TCP_MAXSEG", unix.TCP_MAXSEG, intValue},
	{"TCP_CORK", unix.TCP_CORK, everyday},
	{"TCP_KEEPIDLE", unix.TCP_KEEPIDLE, everyday},
	{"TCP_KEEPINTVL", unix.TCP_KEEPINTVL, everyday},
	{"TCP_KEEPCNT", unix.TCP_KEEPCNT, everyday},
	{"TCP_SYNCNT", unix.TCP_SYNCNT, intValue},
	{"TCP_LINGER2", unix.TCP_LINGER2, intValue},
	{"TCP_DEFER_ACCEPT", unix.TCP_DEFER_ACCEPT, intValue},
	{"TCP_WINDOW_CLAMP", unix.TCP_WINDOW_CLAMP, intValue},
	{"TCP_QUICKACK", unix.TCP_QUICKACK, everyday},
	{"TCP_USER_TIMEOUT", unix.TCP_USER_TIMEOUT, everyday},
	{"TCP_FASTOPEN", unix.TCP_FASTOPEN, intValue},
	{"TCP_FASTOPEN_CONNECT", unix.TCP_FASTOPEN_CONNECT, intValue},
	{"TCP_NOTSENT_LOWAT", unix.TCP_NOTSENT_LOWAT, intValue},
	{"TCP_THIN_LINEAR_TIMEOUTS", unix.TCP_THIN_LINEAR_TIMEOUTS, intValue},
	{"TCP_SAVE_SYN", unix.TCP_SAVE_SYN, intValue},
	{"TCP_SAVED_SYN", unix.TCP_SAVED_SYN, readOnly},
	{"TCP_CC_INFO", unix.TCP_CC_INFO, readOnly},
	{"TCP_INQ", unix.TCP_INQ, intValue},
	{"TCP_CONGESTION", unix.TCP_CONGESTION, nameValue},
	{"TCP_INFO", unix.TCP_INFO, everydayReadOnly},
	{"TCP_ULP", unix.TCP_ULP, access{takesOver, getValue}},
	{"TCP_ZEROCOPY_RECEIVE", unix.TCP_ZEROCOPY_RECEIVE, zeroCopy},
}

var udpOptions = []option{
	{"UDP_CORK", unix.UDP_CORK, intValue},
	{"UDP_SEGMENT", unix.UDP_SEGMENT, intValue},
	{"UDP_GRO", unix.UDP_GRO, intValue},
}

var ipOptions = []option{
	{"IP_TOS", unix.IP_TOS, intValue},
	{"IP_TTL", unix.IP_TTL, intValue},
	{"IP_MINTTL", unix.IP_MINTTL, intValue},
	{"IP_HDRINCL", unix.IP_HDRINCL, intValue},
	{"IP_PKTINFO", unix.IP_PKTINFO, intValue},
	{"IP_MTU_DISCOVER", unix.IP_MTU_DISCOVER, intValue},
	{"IP_RECVERR", unix.IP_RECVERR, intValue},
	{"IP_RECVTTL", unix.IP_RECVTTL, intValue},
	{"IP_RECVTOS", unix.IP_RECVTOS, intValue},
	{"IP_RECVOPTS", unix.IP_RECVOPTS, intValue},
	{"IP_RETOPTS", unix.IP_RETOPTS, intValue},
	{"IP_RECVORIGDSTADDR", unix.IP_RECVORIGDSTADDR, intValue},
	{"IP_FREEBIND", unix.IP_FREEBIND, intValue},
	{"IP_TRANSPARENT", unix.IP_TRANSPARENT, intValue},
	{"IP_BIND_ADDRESS_NO_PORT", unix.IP_BIND_ADDRESS_NO_PORT, intValue},
	{"IP_LOCAL_PORT_RANGE", unix.IP_LOCAL_PORT_RANGE, intValue},
	{"IP_UNICAST_IF", unix.IP_UNICAST_IF, intValue},
	{"IP_MULTICAST_TTL", unix.IP_MULTICAST_TTL, intValue},
	{"IP_MULTICAST_LOOP", unix.IP_MULTICAST_LOOP, intValue},
	{"IP_MULTICAST_ALL", unix.IP_MULTICAST_ALL, intValue},
	// The kernel returns 4, and no value, if it cannot write the length of 0.
	{"IP_OPTIONS", unix.IP_OPTIONS, access{effect(upTo(40), size32), leader(Input, out(lenAt(4)).on(onZero), socklen)}},
	{"IP_MULTICAST_IF", unix.IP_MULTICAST_IF, settable(upTo(12))},
	{"IP_ADD_MEMBERSHIP", unix.IP_ADD_MEMBERSHIP, writeOnly(upTo(12))},
	{"IP_DROP_MEMBERSHIP", unix.IP_DROP_MEMBERSHIP, writeOnly(upTo(12))},
	{"IP_ADD_SOURCE_MEMBERSHIP", unix.IP_ADD_SOURCE_MEMBERSHIP, writeOnly(upTo(12))},
	{"IP_DROP_SOURCE_MEMBERSHIP", unix.IP_DROP_SOURCE_MEMBERSHIP, writeOnly(upTo(12))},
	{"MCAST_JOIN_GROUP", unix.MCAST_JOIN_GROUP, groupRequest},
	{"MCAST_LEAVE_GROUP", unix.MCAST_LEAVE_GROUP, groupRequest},
	{"MCAST_JOIN_SOURCE_GROUP", unix.MCAST_JOIN_SOURCE_GROUP, sourceRequest},
	{"MCAST_LEAVE_SOURCE_GROUP", unix.MCAST_LEAVE_SOURCE_GROUP, sourceRequest},
	{"IP_MTU", unix.IP_MTU, readOnly},
	{"SO_ORIGINAL_DST", unix.SO_ORIGINAL_DST, readOnly},
}

var ipv6Options = []option{
	{"IPV6_V6ONLY", unix.IPV6_V6ONLY, intValue},
	{"IPV6_TCLASS", unix.IPV6_TCLASS, intValue},
	{"IPV6_UNICAST_HOPS", unix.IPV6_UNICAST_HOPS, intValue},
	{"IPV6_MINHOPCOUNT", unix.IPV6_MINHOPCOUNT, intValue},
	{"IPV6_MTU", unix.IPV6_MTU, intValue},
	{"IPV6_MTU_DISCOVER", unix.IPV6_MTU_DISCOVER, intValue},
	{"IPV6_DONTFRAG", unix.IPV6_DONTFRAG, intValue},
	{"IPV6_CHECKSUM", unix.IPV6_CHECKSUM, intValue},
	{"IPV6_RECVERR", unix.IPV6_RECVERR, intValue},
	{"IPV6_RECVPKTINFO", unix.IPV6_RECVPKTINFO, intValue},
	{"IPV6_RECVHOPLIMIT", unix.IPV6_RECVHOPLIMIT, intValue},
	{"IPV6_RECVTCLASS", unix.IPV6_RECVTCLASS, intValue},
	{"IPV6_RECVORIGDSTADDR", unix.IPV6_RECVORIGDSTADDR, intValue},
	{"IPV6_FLOWINFO", 11, intValue},
	{"IPV6_FLOWINFO_SEND", tracee.SendsFlow, intValue},
	{"IPV6_AUTOFLOWLABEL", unix.IPV6_AUTOFLOWLABEL, intValue},
	{"IPV6_HDRINCL", unix.IPV6_HDRINCL, intValue},
	{"IPV6_2292PKTINFO", unix.IPV6_2292PKTINFO, intValue},
	{"IPV6_2292HOPLIMIT", unix.IPV6_2292HOPLIMIT, intValue},
	{"IPV6_RECVPATHMTU", unix.IPV6_RECVPATHMTU, intValue},
	{"IPV6_RECVHOPOPTS", unix.IPV6_RECVHOPOPTS, intValue},
	{"IPV6_RECVDSTOPTS", unix.IPV6_RECVDSTOPTS, intValue},
	{"IPV6_RECVRTHDR", unix.IPV6_RECVRTHDR, intValue},
	{"IPV6_PKTINFO", unix.IPV6_PKTINFO, writeOnly(upTo(20))},
	{"IPV6_FREEBIND", unix.IPV6_FREEBIND, intValue},
	{"IPV6_TRANSPARENT", unix.IPV6_TRANSPARENT, intValue},
	{"IPV6_ADDR_PREFERENCES", unix.IPV6_ADDR_PREFERENCES, intValue},
	{"IPV6_UNICAST_IF", unix.IPV6_UNICAST_IF, intValue},
	{"IPV6_MULTICAST_IF", unix.IPV6_MULTICAST_IF, intValue},
	{"IPV6_MULTICAST_HOPS", unix.IPV6_MULTICAST_HOPS, intValue},
	{"IPV6_MULTICAST_LOOP", unix.IPV6_MULTICAST_LOOP, intValue},
	{"IPV6_MULTICAST_ALL", unix.IPV6_MULTICAST_ALL, intValue},
	{"IPV6_JOIN_GROUP", unix.IPV6_JOIN_GROUP, writeOnly(upTo(20))},
	{"IPV6_LEAVE_GROUP", unix.IPV6_LEAVE_GROUP, writeOnly(upTo(20))},
	{"MCAST_JOIN_GROUP", unix.MCAST_JOIN_GROUP, groupRequest},
	{"MCAST_LEAVE_GROUP", unix.MCAST_LEAVE_GROUP, groupRequest},
}

var packetOptions = []option{
	{"PACKET_AUXDATA", unix.PACKET_AUXDATA, intValue},
	{"PACKET_ORIGDEV", unix.PACKET_ORIGDEV, intValue},
	{"PACKET_VERSION", unix.PACKET_VERSION, intValue},
	{"PACKET_RESERVE", unix.PACKET_RESERVE, intValue},
	{"PACKET_QDISC_BYPASS", unix.PACKET_QDISC_BYPASS, intValue},
	{"PACKET_IGNORE_OUTGOING", unix.PACKET_IGNORE_OUTGOING, intValue},
	{"PACKET_STATISTICS", unix.PACKET_STATISTICS, readOnly},
	{"PACKET_ADD_MEMBERSHIP", unix.PACKET_ADD_MEMBERSHIP, writeOnly(upTo(40))},
	{"PACKET_DROP_MEMBERSHIP", unix.PACKET_DROP_MEMBERSHIP, writeOnly(upTo(40))},
	{"PACKET_HDRLEN", unix.PACKET_HDRLEN, access{readOnly.set, noPacketRing}},
	{"PACKET_RX_RING", unix.PACKET_RX_RING, access{noPacketRing, noPacketRing}},
}

var noPacketRing = declined(unix.ENOPROTOOPT, "only the leader would see the packets in a mapped ring")

var netlinkOptions = []option{
	{"NETLINK_BROADCAST_ERROR", unix.NETLINK_BROADCAST_ERROR, intValue},
	{"NETLINK_LISTEN_ALL_NSID", unix.NETLINK_LISTEN_ALL_NSID, intValue},
	{"NETLINK_PKTINFO", unix.NETLINK_PKTINFO, intValue},
	{"NETLINK_NO_ENOBUFS", unix.NETLINK_NO_ENOBUFS, intValue},
	{"NETLINK_CAP_ACK", unix.NETLINK_CAP_ACK, intValue},
	{"NETLINK_EXT_ACK", unix.NETLINK_EXT_ACK, intValue},
	{"NETLINK_GET_STRICT_CHK", unix.NETLINK_GET_STRICT_CHK, intValue},
	{"NETLINK_ADD_MEMBERSHIP", unix.NETLINK_ADD_MEMBERSHIP, writeOnly(upTo(4))},
	{"NETLINK_DROP_MEMBERSHIP", unix.NETLINK_DROP_MEMBERSHIP, writeOnly(upTo(4))},
	{"NETLINK_LIST_MEMBERSHIPS", unix.NETLINK_LIST_MEMBERSHIPS, readOnly},
}
