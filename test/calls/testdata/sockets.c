// Addresses, messages and passed descriptors, on Unix sockets and loopback.
#include "stale.h"

#include <arpa/inet.h>
#include <linux/netlink.h>
#include <sys/socket.h>
#include <sys/un.h>

static struct sockaddr_un *unix_address(const char *path)
{
	struct sockaddr_un *address = given(&(sa_family_t){AF_UNIX}, 2);
	strcpy(address->sun_path, path);
	return address;
}

static void streams(void)
{
	int size = sizeof(struct sockaddr_un), server = OK(sys(socket, AF_UNIX, SOCK_STREAM, 0)), client = -1;
	OK(sys(bind, server, unix_address("server"), size));
	OK(sys(listen, server, 4));
	for (int i = 0; i < 3; i++) {
		client = OK(sys(socket, AF_UNIX, SOCK_STREAM, 0));
		OK(sys(connect, client, unix_address("server"), size));
	}
	OK(sys(accept, server, NULL));
	int *length = INT(size);
	OK(sys(accept, server, room(), length));
	WROTE(EQ(*length, 2));
	OK(sys(accept4, server, room(), INT(size), SOCK_CLOEXEC));
	WROTE(2);
	// The length that comes back is that of the whole address, not of the part that fitted.
	length = INT(5);
	OK(sys(getpeername, client, room(), length));
	WROTE(5);
	EQ(*length, 2 + sizeof "server");
	OK(sys(shutdown, client, SHUT_WR));
}

static void datagrams(void)
{
	int fd = OK(sys(socket, AF_INET, SOCK_DGRAM, 0)), size = sizeof(struct sockaddr_in);
	SOILED(struct sockaddr_in, self);
	self.sin_family = AF_INET, self.sin_port = 0, self.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
	OK(sys(bind, fd, &self, size));
	OK(sys(getsockname, fd, room(), INT(100)));
	WROTE(size);
	self.sin_port = GOT(struct sockaddr_in).sin_port;
	EQ(sys(sendto, fd, given("first", 5), 5L, 0, &self, size), 5);
	OK(sys(connect, fd, &self, size));
	EQ(sys(sendto, fd, given("second", 6), 6L, 0, NULL), 6);

	SOILED(struct sockaddr_in, sender);
	EQ(sys(recvfrom, fd, room(), 100L, 0, &sender, INT(size)), 5);
	WROTE_TEXT("first");
	EQ(sender.sin_port, self.sin_port);
	EQ(sys(recvfrom, fd, room(), 3L, MSG_TRUNC, NULL), 6);
	WROTE_TEXT("sec");
	OK(sys(connect, fd, GIVEN(sa_family_t, AF_UNSPEC), size));
}

static void other_families(void)
{
	SOILED(struct sockaddr_nl, own);
	own.nl_family = AF_NETLINK, own.nl_pid = own.nl_groups = 0;
	OK(sys(bind, (int)OK(sys(socket, AF_NETLINK, SOCK_RAW, NETLINK_ROUTE)), &own, (int)sizeof own));
	int fd = sys(socket, AF_INET6, SOCK_DGRAM, 0);
	struct sockaddr_in6 self = {.sin6_family = AF_INET6, .sin6_addr = IN6ADDR_LOOPBACK_INIT};
	if (MAY(fd, EAFNOSUPPORT))
		MAY(sys(bind, fd, given(&self, sizeof self), (int)sizeof(struct sockaddr_storage)), EADDRNOTAVAIL);
}

static void describe(struct msghdr *message, struct iovec *data, void *control, size_t control_size)
{
	soil(message, sizeof *message);
	message->msg_name = NULL, message->msg_iov = data, message->msg_iovlen = 1;
	message->msg_control = control, message->msg_controllen = control_size;
}

static void passing_descriptors(int pair[2])
{
	enum { SPACE = CMSG_SPACE(sizeof(int)) };
	int file = new_file("passed", "content");
	_Alignas(struct cmsghdr) char control[3 * SPACE];
	soil(control, sizeof control);
	for (int i = 0; i < 2; i++) {
		struct cmsghdr header = {CMSG_LEN(sizeof file), SOL_SOCKET, SCM_RIGHTS};
		memcpy(mempcpy(control + i * SPACE, &header, sizeof header), &file, sizeof file);
	}
	struct msghdr message;
	describe(&message, &(struct iovec){given("hello", 5), 5}, control, 2 * SPACE);
	EQ(sys(sendmsg, pair[0], &message, 0), 5);

	SOILED(struct sockaddr_un, sender);
	describe(&message, &(struct iovec){room(), 4}, soil(control, sizeof control), sizeof control);
	message.msg_name = &sender, message.msg_namelen = sizeof sender;
	EQ(sys(recvmsg, pair[1], &message, 0), 4);
	WROTE_TEXT("hell");
	CHECK(message.msg_flags == MSG_TRUNC && message.msg_controllen == SPACE && message.msg_control == control);
	CHECK(strcmp(sender.sun_path, "sender") == 0 && untouched((char *)&sender + message.msg_namelen, 8));
	CHECK(untouched(control + SPACE, SPACE));
	memcpy(&file, CMSG_DATA(CMSG_FIRSTHDR(&message)) + sizeof file, sizeof file);
	EQ(sys(read, file, room(), 100L), 7);
}

static void batches(int pair[2])
{
	struct mmsghdr batch[3];
	struct iovec sent[] = {{given("one", 3), 3}, {given("three", 5), 5}};
	soil(batch, sizeof batch);
	for (int i = 0; i < 2; i++) {
		describe(&batch[i].msg_hdr, sent + i, NULL, 0);
		batch[i].msg_hdr.msg_flags &= ~MSG_EOR;
	}
	EQ(sys(sendmmsg, pair[0], batch, 2, 0), 2);
	CHECK(batch[0].msg_len == 3 && batch[1].msg_len == 5);

	char *into = room();
	struct iovec received[] = {{into, 3}, {into + 3, 50}, {into + 100, 50}};
	soil(batch, sizeof batch);
	for (int i = 0; i < 3; i++)
		describe(&batch[i].msg_hdr, received + i, NULL, 0);
	struct timespec *left = AN_HOUR;
	EQ(sys(recvmmsg, pair[1], batch, 3, MSG_DONTWAIT, left), 2);
	WROTE_TEXT("onethree");
	AGREE(*left);
	CHECK(batch[1].msg_len == 5 && batch[1].msg_hdr.msg_flags == 0 && untouched(&batch[2].msg_len, 8));
}

int main(void)
{
	streams();
	datagrams();
	other_families();
	int pair[2];
	OK(sys(socketpair, AF_UNIX, SOCK_DGRAM, 0, soil(pair, sizeof pair)));
	OK(sys(bind, pair[0], unix_address("sender"), (int)sizeof(struct sockaddr_un)));
	passing_descriptors(pair);
	batches(pair);
}
