// Socket options, on sockets that reach no further than loopback.
#include "stale.h"

#include <arpa/inet.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <linux/netlink.h>
#include <net/if.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>

enum { SO_PASSPIDFD_ = 76, SO_PEERPIDFD_, SO_ORIGINAL_DST = 80, IP_LOCAL_PORT_RANGE_ = 51, ICMPV6_FILTER = 1 };
enum { ICMP_FILTER_ = 1, IPV6_FLOWINFO_ = 11, IPV6_FLOWINFO_SEND_ = 33 };

// What a kernel, a user or an unconnected socket may lack.
#define LACKING ENOPROTOOPT, EOPNOTSUPP, EPERM, EACCES, ENOTCONN, ENOENT, EBADF

static int fd, level, loopback;

static void use(int family, int type, int protocol, int new_level)
{
	fd = sys(socket, family, type, protocol), level = new_level;
	MAY(fd, EAFNOSUPPORT, EPERM);
}

static int get(int option)
{
	int *size = INT(512);
	bool known = MAY(sys(getsockopt, fd, level, option, room(), size), LACKING);
	WROTE(known ? *size : 0);
	return known ? *size : -1;
}

static void set(int option, const void *value, size_t size)
{
	MAY(sys(setsockopt, fd, level, option, given(value, size), (int)size), LACKING);
}

// Each option is set to the value that it has.
static void round_trip(int option)
{
	int size = get(option);
	size < 0 ? set(option, &(int){0}, sizeof(int)) : set(option, room_bytes, size);
}

#define GET(...) EACH(option, int, __VA_ARGS__) get(*option)
#define ROUND_TRIP(...) EACH(option, int, __VA_ARGS__) round_trip(*option)
#define SET_AND_GET(option, ...) (set(option, &(__VA_ARGS__), sizeof(__VA_ARGS__)), get(option))

static void filters(void)
{
	use(AF_INET, SOCK_DGRAM, 0, SOL_SOCKET);
	SOILED(struct sock_fprog, program);
	program.len = 1, program.filter = GIVEN(struct sock_filter, BPF_RET | BPF_K, 0, 0, 0);
	SET_AND_GET(SO_REUSEPORT, (int){1});
	EACH(option, int, SO_ATTACH_FILTER, SO_ATTACH_REUSEPORT_CBPF)
		OK(sys(setsockopt, fd, level, *option, &program, (int)sizeof program));
	set(SO_DETACH_FILTER, &(int){0}, sizeof(int));
}

static void generic(void)
{
	use(AF_INET, SOCK_DGRAM, 0, SOL_SOCKET);
	ROUND_TRIP(SO_DEBUG, SO_REUSEADDR, SO_DONTROUTE, SO_BROADCAST, SO_KEEPALIVE, SO_OOBINLINE, SO_NO_CHECK,
		   SO_PRIORITY, SO_MARK, SO_SNDBUF, SO_RCVBUF, SO_RCVLOWAT, SO_SNDLOWAT, SO_TIMESTAMP, SO_TIMESTAMPNS,
		   SO_TIMESTAMPING, SO_RXQ_OVFL, SO_PEEK_OFF, SO_BUSY_POLL, SO_INCOMING_CPU, SO_BINDTOIFINDEX,
		   SO_LOCK_FILTER, SO_LINGER, SO_MAX_PACING_RATE, SO_RCVTIMEO, SO_SNDTIMEO, SO_TIMESTAMP_NEW,
		   SO_TIMESTAMPNS_NEW, SO_RCVTIMEO_NEW, SO_SNDTIMEO_NEW, SO_BSDCOMPAT);
	GET(SO_TYPE, SO_DOMAIN, SO_PROTOCOL, SO_ERROR, SO_ACCEPTCONN, SO_MEMINFO, SO_INCOMING_NAPI_ID, SO_BPF_EXTENSIONS);
	MAY(sys(getsockopt, fd, level, SO_NETNS_COOKIE, room(), INT(8)), LACKING);
	EACH(option, int, SO_SNDBUFFORCE, SO_RCVBUFFORCE)
		set(*option, &(int){4096}, sizeof(int));
	OK(sys(getsockopt, fd, level, SO_COOKIE, room(), INT(8)));
	WROTE(8);
	OK(sys(setsockopt, fd, level, SO_BINDTODEVICE, TEXT("lo"), IFNAMSIZ));
	EQ(get(SO_BINDTODEVICE), sizeof "lo");

	int pair[2];
	OK(sys(socketpair, AF_UNIX, SOCK_STREAM, 0, pair));
	fd = pair[0];
	ROUND_TRIP(SO_PASSCRED, SO_PASSSEC, SO_PASSPIDFD_);
	GET(SO_PEERSEC, SO_PEERGROUPS, SO_PEERPIDFD_, SO_PEERCRED);
	EQ(GOT(struct ucred).pid, getpid());
}

static void transports(void)
{
	use(AF_INET, SOCK_STREAM, 0, SOL_TCP);
	ROUND_TRIP(TCP_NODELAY, TCP_MAXSEG, TCP_CORK, TCP_KEEPIDLE, TCP_KEEPINTVL, TCP_KEEPCNT, TCP_SYNCNT, TCP_LINGER2,
		   TCP_DEFER_ACCEPT, TCP_WINDOW_CLAMP, TCP_QUICKACK, TCP_USER_TIMEOUT, TCP_FASTOPEN, TCP_FASTOPEN_CONNECT,
		   TCP_NOTSENT_LOWAT, TCP_THIN_LINEAR_TIMEOUTS, TCP_INQ, TCP_CONGESTION, TCP_SAVE_SYN);
	GET(TCP_INFO, TCP_ULP, TCP_SAVED_SYN, TCP_CC_INFO);
	use(AF_INET, SOCK_DGRAM, 0, SOL_UDP);
	ROUND_TRIP(UDP_CORK, UDP_SEGMENT, UDP_GRO);
}

static void put_address(struct sockaddr_storage *into, int family, const char *text)
{
	struct sockaddr_in four = {.sin_family = AF_INET};
	struct sockaddr_in6 six = {.sin6_family = AF_INET6};
	EQ(inet_pton(family, text, family == AF_INET ? (void *)&four.sin_addr : &six.sin6_addr), 1);
	family == AF_INET ? memcpy(into, &four, offsetof(struct sockaddr_in, sin_zero)) : memcpy(into, &six, sizeof six);
}

static void join_and_leave(int join, int leave, const void *request, size_t size)
{
	set(join, request, size);
	set(leave, request, size);
}

static void ipv4(void)
{
	use(AF_INET, SOCK_DGRAM, 0, SOL_IP);
	ROUND_TRIP(IP_TOS, IP_TTL, IP_MINTTL, IP_HDRINCL, IP_PKTINFO, IP_MTU_DISCOVER, IP_RECVERR, IP_RECVTTL, IP_RECVTOS,
		   IP_RECVOPTS, IP_RETOPTS, IP_RECVORIGDSTADDR, IP_FREEBIND, IP_TRANSPARENT, IP_BIND_ADDRESS_NO_PORT,
		   IP_LOCAL_PORT_RANGE_, IP_UNICAST_IF, IP_MULTICAST_TTL, IP_MULTICAST_LOOP, IP_MULTICAST_ALL,
		   IP_MULTICAST_IF, IP_OPTIONS);
	GET(IP_MTU, SO_ORIGINAL_DST);

	struct in_addr group = {inet_addr("239.1.2.3")}, self = {htonl(INADDR_LOOPBACK)};
	join_and_leave(IP_ADD_MEMBERSHIP, IP_DROP_MEMBERSHIP, &(struct ip_mreqn){group, self, loopback}, 12);
	join_and_leave(IP_ADD_SOURCE_MEMBERSHIP, IP_DROP_SOURCE_MEMBERSHIP, &(struct ip_mreq_source){group, self, self}, 12);
	SOILED(struct group_source_req, request);
	request.gsr_interface = loopback;
	put_address(&request.gsr_group, AF_INET, "239.1.2.3");
	put_address(&request.gsr_source, AF_INET, "127.0.0.1");
	join_and_leave(MCAST_JOIN_GROUP, MCAST_LEAVE_GROUP, &request, sizeof(struct group_req));
	join_and_leave(MCAST_JOIN_SOURCE_GROUP, MCAST_LEAVE_SOURCE_GROUP, &request, sizeof request);
}

static void ipv6(void)
{
	use(AF_INET6, SOCK_DGRAM, 0, SOL_IPV6);
	ROUND_TRIP(IPV6_V6ONLY, IPV6_TCLASS, IPV6_UNICAST_HOPS, IPV6_MINHOPCOUNT, IPV6_MTU, IPV6_MTU_DISCOVER, IPV6_DONTFRAG,
		   IPV6_CHECKSUM, IPV6_RECVERR, IPV6_RECVPKTINFO, IPV6_RECVHOPLIMIT, IPV6_RECVTCLASS, IPV6_RECVORIGDSTADDR,
		   IPV6_FREEBIND, IPV6_TRANSPARENT, IPV6_ADDR_PREFERENCES, IPV6_UNICAST_IF, IPV6_MULTICAST_IF,
		   IPV6_MULTICAST_HOPS, IPV6_MULTICAST_LOOP, IPV6_MULTICAST_ALL, IPV6_FLOWINFO_, IPV6_FLOWINFO_SEND_,
		   IPV6_AUTOFLOWLABEL, IPV6_HDRINCL, IPV6_2292PKTINFO, IPV6_2292HOPLIMIT, IPV6_RECVPATHMTU, IPV6_RECVHOPOPTS,
		   IPV6_RECVDSTOPTS, IPV6_RECVRTHDR);
	set(IPV6_PKTINFO, &(struct in6_pktinfo){.ipi6_ifindex = loopback}, sizeof(struct in6_pktinfo));
	struct ipv6_mreq membership = {.ipv6mr_interface = loopback};
	EQ(inet_pton(AF_INET6, "ff01::123", &membership.ipv6mr_multiaddr), 1);
	join_and_leave(IPV6_JOIN_GROUP, IPV6_LEAVE_GROUP, &membership, sizeof membership);
	SOILED(struct group_req, request);
	request.gr_interface = loopback;
	put_address(&request.gr_group, AF_INET6, "ff01::123");
	join_and_leave(MCAST_JOIN_GROUP, MCAST_LEAVE_GROUP, &request, sizeof request);
	use(AF_INET6, SOCK_RAW, IPPROTO_ICMPV6, SOL_ICMPV6);
	ROUND_TRIP(ICMPV6_FILTER);
	use(AF_INET6, SOCK_RAW, IPPROTO_UDP, SOL_RAW);
	ROUND_TRIP(IPV6_CHECKSUM);
	use(AF_INET, SOCK_RAW, IPPROTO_ICMP, SOL_RAW);
	ROUND_TRIP(ICMP_FILTER_);
}

// With no protocol, the socket gets no packets.
static void packets(void)
{
	use(AF_PACKET, SOCK_DGRAM, 0, SOL_PACKET);
	ROUND_TRIP(PACKET_AUXDATA, PACKET_ORIGDEV, PACKET_VERSION, PACKET_RESERVE, PACKET_QDISC_BYPASS, PACKET_IGNORE_OUTGOING);
	GET(PACKET_STATISTICS);
	EACH(option, int, PACKET_ADD_MEMBERSHIP, PACKET_DROP_MEMBERSHIP)
		MAY(sys(setsockopt, fd, level, *option, GIVEN(struct packet_mreq, .mr_ifindex = -1), (int)sizeof(struct packet_mreq)), ENODEV, LACKING);
}

static void netlink(void)
{
	use(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE, SOL_NETLINK);
	ROUND_TRIP(NETLINK_PKTINFO, NETLINK_NO_ENOBUFS, NETLINK_CAP_ACK, NETLINK_EXT_ACK, NETLINK_GET_STRICT_CHK,
		   NETLINK_BROADCAST_ERROR, NETLINK_LISTEN_ALL_NSID);
	join_and_leave(NETLINK_ADD_MEMBERSHIP, NETLINK_DROP_MEMBERSHIP, &(int){1}, sizeof(int));
	GET(NETLINK_LIST_MEMBERSHIPS);
}

int main(void)
{
	loopback = CHECK(if_nametoindex("lo"));
	filters();
	generic();
	transports();
	ipv4();
	ipv6();
	packets();
	netlink();
}
