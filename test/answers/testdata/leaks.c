// What the kernel does read is still compared.
#include "answers.h"

#include <linux/aio_abi.h>

CASE(linger_on) { OK(setsockopt(socket(AF_INET, SOCK_STREAM, 0), SOL_SOCKET, SO_LINGER, &(struct linger){1, stale()}, sizeof(struct linger))); }

CASE(flow_that_is_sent) {
	enum { IPV6_FLOWINFO_SEND_ = 33 };
	struct sockaddr_in6 self = {AF_INET6, 0, 0, in6addr_loopback, 0};
	int fd = socket(AF_INET6, SOCK_DGRAM, 0);
	OK(bind(fd, (void *)&self, sizeof self) || getsockname(fd, (void *)&self, &(socklen_t){sizeof self}));
	OK(setsockopt(fd, SOL_IPV6, IPV6_FLOWINFO_SEND_, &(int){1}, sizeof(int)));
	self.sin6_flowinfo = stale();
	sendto(fd, "", 0, 0, (void *)&self, sizeof self);
}

static void submit(struct iocb request) {
	aio_context_t context = 0;
	request.aio_lio_opcode = IOCB_CMD_PWRITE, request.aio_fildes = open_marker();
	CHECK(syscall(SYS_io_setup, 1, &context) == 0 && syscall(SYS_io_submit, context, 1, &(struct iocb *){&request}) == 1);
}

CASE(submitted_bytes) { submit((struct iocb){.aio_buf = (uintptr_t) & (uint32_t){stale()}, .aio_nbytes = 4}); }
CASE(submitted_offset) { submit((struct iocb){.aio_buf = (uintptr_t) "x", .aio_nbytes = 1, .aio_offset = stale()}); }
