// What the programs that send pointers over their own pipes and socket pairs share.
#pragma once

#include "cases.h"

#include <poll.h>
#include <sys/socket.h>
#include <sys/uio.h>

// Its address is what differs between replicas.
static char objects[1 << 16];

struct channel {
	int in, out;
};

static inline struct channel make_pipe(void) {
	int ends[2];
	OK(pipe(ends));
	return (struct channel){ends[0], ends[1]};
}

static inline struct channel make_pair(int type) {
	int ends[2];
	OK(socketpair(AF_UNIX, type, 0, ends));
	return (struct channel){ends[0], ends[1]};
}

static inline void put(int fd, const void *bytes, size_t size) { CHECK(write(fd, bytes, size) == (ssize_t)size); }

static inline void get(int fd, void *bytes, size_t size) {
	for (ssize_t n; size; size -= n, bytes = (char *)bytes + n)
		CHECK((n = read(fd, bytes, size)) > 0);
}

static inline void put_pointer(int fd, int index) { put(fd, &(char *){objects + index}, sizeof(char *)); }

static inline void expect_pointer(int fd, int index) {
	char *got;
	get(fd, &got, sizeof got);
	CHECK(got == objects + index);
}

static inline void await_input(int fd) { CHECK(poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, -1) == 1); }

union rights {
	struct cmsghdr header;
	char room[CMSG_SPACE(sizeof(int))];
};

static inline void pass(int socket, int fd) {
	union rights control = {.header = {CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS}};
	memcpy(CMSG_DATA(&control.header), &fd, sizeof fd);
	struct msghdr message = {.msg_iov = &(struct iovec){"x", 1}, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
	CHECK(sendmsg(socket, &message, 0) == 1);
}

static inline int accept_passed(int socket) {
	union rights control;
	int fd;
	struct msghdr message = {.msg_iov = &(struct iovec){&fd, 1}, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
	CHECK(recvmsg(socket, &message, 0) == 1);
	memcpy(&fd, CMSG_DATA(&control.header), sizeof fd);
	return fd;
}

static inline int reopen(int fd, int flags) {
	char path[32];
	snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
	CHECK((fd = open(path, flags)) >= 0);
	return fd;
}

// Runs the case that the first argument names, with the agent if there is a second. With none, it lists them.
static inline int run_or_list(int argc, char **argv) {
	extern struct named_case __start_cases[], __stop_cases[];
	if (argc < 2) {
		for (struct named_case *c = __start_cases; c < __stop_cases; c++)
			puts(c->name);
		return 0;
	}
	if (argc > 2)
		start_agent();
	run_case(argv[1]);
	return 0;
}
