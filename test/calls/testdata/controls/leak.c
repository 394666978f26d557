// Puts a stale value where the kernel does read it. Each case must be a divergence: that shows
// that stale values differ between replicas, and so that the other programs test something.
#include "../stale.h"

#include <poll.h>
#include <sys/socket.h>
#include <sys/uio.h>

int main(int argc, char **argv)
{
	const char *call = argv[argc - 1];
	struct iovec parts[] = {{"same", 4}, {room(), 8}};
	struct { struct cmsghdr header; long data; } control = {{sizeof control, SOL_SOCKET, 0}, stale()};
	if (strcmp(call, "write") == 0)
		agree(room(), 8);
	if (strcmp(call, "writev") == 0)
		sys(writev, -1, parts, 2);
	if (strcmp(call, "lseek") == 0)
		sys(lseek, -1, narrow(0), SEEK_SET);
	if (strcmp(call, "poll") == 0)
		sys(poll, room(), 1, 0);
	if (strcmp(call, "sendmsg") == 0)
		sys(sendmsg, -1, (&(struct msghdr){.msg_control = &control, .msg_controllen = sizeof control}), 0);
	if (strcmp(call, "connect") == 0)
		sys(connect, -1, GIVEN(sa_family_t, AF_INET), 16);
}
