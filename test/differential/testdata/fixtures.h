// What the calls of caller.c work on. Each is made when a call first names it. The caller has namespaces of its own.
#pragma once

#include "../../testdata/check.h"

#include <arpa/inet.h>
#include <ftw.h>
#include <linux/aio_abi.h>
#include <linux/netlink.h>
#include <mqueue.h>
#include <net/if.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <sys/xattr.h>

enum { PAGE = 4096 };

// example_test.go has the same list.
enum fixture { DATA, FOLDER, PIPE_OUT, PIPE_IN, TCP, LISTENER, UDP, UDP6, LOCAL, NETLINK, RAW, RAW6, PACKET, TERMINAL, EPOLL, EVENTS, TIMER,
	WATCHER, PROCESS, NAMESPACE, MEMORY, QUEUE, ZEROS, CLOSED, SELF, MESSAGES, SEMAPHORES, SEGMENT, CLOCK, CONTEXT, FIXTURES };

static const char text[] = "Some bytes that wait to be read, and that are enough to fill a small buffer.\n";

static char *map_pages(int count) {
	char *start = mmap(NULL, count * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	CHECK(start != MAP_FAILED);
	return start;
}

// Four pages, a hole of two, and more pages.
static char *region(void) {
	static char *start;
	if (!start)
		OK(munmap((start = map_pages(12)) + 4 * PAGE, 2 * PAGE));
	return start;
}

static int fill(int fd) {
	CHECK(write(fd, text, sizeof text) == sizeof text);
	return fd;
}

// Returns a socket that is bound to a fixed port of loopback, and one that is connected to it.
static int bound(int family, int type, int *peer) {
	struct sockaddr_in6 six = {AF_INET6, htons(7000 + type), 0, in6addr_loopback, 0};
	struct sockaddr_in four = {AF_INET, six.sin6_port, {htonl(INADDR_LOOPBACK)}, {0}};
	void *address = family == AF_INET ? (void *)&four : &six;
	int own = socket(family, type, 0);
	*peer = socket(family, type, 0);
	OK(setsockopt(own, SOL_SOCKET, SO_REUSEPORT, &(int){1}, sizeof(int)) || bind(own, address, sizeof six));
	CHECK((type != SOCK_STREAM || listen(own, 1) == 0) && connect(*peer, address, sizeof six) == 0);
	fill(*peer);
	return own;
}

static int datagrams(int family) {
	int peer, own = bound(family, SOCK_DGRAM, &peer);
	struct sockaddr_in6 address;
	socklen_t size = sizeof address;
	OK(getsockname(peer, (void *)&address, &size) || connect(own, (void *)&address, size));
	return own;
}

static long make_fixture(enum fixture kind) {
	int ends[2];
	aio_context_t context = 0;
	switch (kind) {
	case DATA: return open("file", O_RDWR);
	case FOLDER: return open("folder", O_RDONLY);
	case PIPE_OUT: return pipe(ends) ? -1 : (fill(ends[1]), ends[0]);
	case PIPE_IN: return pipe(ends) ? -1 : ends[1];
	case TCP: return accept4(bound(AF_INET, SOCK_STREAM, ends), NULL, NULL, SOCK_NONBLOCK);
	case LISTENER: return fcntl(ends[1] = bound(AF_INET6, SOCK_STREAM, ends), F_SETFL, O_NONBLOCK) ? -1 : ends[1];
	case UDP: return datagrams(AF_INET);
	case UDP6: return datagrams(AF_INET6);
	case LOCAL: return socketpair(AF_UNIX, SOCK_STREAM, 0, ends) ? -1 : (fill(ends[1]), ends[0]);
	case NETLINK: return socket(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE);
	case RAW: return socket(AF_INET, SOCK_RAW, IPPROTO_ICMP);
	case RAW6: return socket(AF_INET6, SOCK_RAW, IPPROTO_ICMPV6);
	case PACKET: return socket(AF_PACKET, SOCK_DGRAM, 0);
	case TERMINAL: return open("/dev/ptmx", O_RDWR | O_NOCTTY);
	case EPOLL: return epoll_ctl(ends[0] = epoll_create1(0), EPOLL_CTL_ADD, eventfd(1, 0), &(struct epoll_event){EPOLLIN, {.u64 = 7}}) ? -1 : ends[0];
	case EVENTS: return eventfd(3, 0);
	case TIMER: return timerfd_create(CLOCK_MONOTONIC, 0);
	case WATCHER: return inotify_add_watch(ends[0] = inotify_init(), "file", IN_MODIFY) < 0 ? -1 : ends[0];
	case PROCESS: return syscall(SYS_pidfd_open, getpid(), 0);
	case NAMESPACE: return open("/proc/self/ns/net", O_RDONLY);
	case MEMORY: return fill(memfd_create("memory", MFD_ALLOW_SEALING));
	case QUEUE: return mq_send(ends[0] = mq_open("/file", O_RDWR | O_CREAT, 0600, &(struct mq_attr){.mq_maxmsg = 2, .mq_msgsize = 16}), text, 8, 1) ? -1 : ends[0];
	case ZEROS: return open("/dev/zero", O_RDWR);
	case SELF: return getpid();
	case MESSAGES: return msgsnd(ends[0] = msgget(IPC_PRIVATE, 0600), text, 16, 0) ? -1 : ends[0];
	case SEMAPHORES: return semget(IPC_PRIVATE, 3, 0600);
	case SEGMENT: return shmget(IPC_PRIVATE, PAGE, 0600);
	case CLOCK: return syscall(SYS_timer_create, CLOCK_MONOTONIC, NULL, ends) ? -1 : ends[0];
	case CONTEXT: return syscall(SYS_io_setup, 4, &context) ? -1 : (long)context;
	default: return 999;
	}
}

static long fixture(enum fixture kind) {
	static long made[FIXTURES];
	if (!made[kind])
		made[kind] = make_fixture(kind) + 2;
	return made[kind] - 2; // One that this kernel lacks is -1.
}

static void start_loopback(void) {
	int control = socket(AF_INET, SOCK_DGRAM, 0);
	OK(ioctl(control, SIOCSIFFLAGS, &(struct ifreq){.ifr_name = "lo", .ifr_flags = IFF_UP}) || close(control));
}

static void enter_fresh(const char *folder) {
	closefrom(3);
	OK(mkdir(folder, 0700) || chdir(folder) || mkdir("folder", 0700) || symlink("file", "link") || close(fill(creat("file", 0600))));
	setxattr("file", "user.name", text, 8, 0);
}

static int remove_one(const char *path, __attribute__((unused)) const struct stat *status, __attribute__((unused)) int kind, __attribute__((unused)) struct FTW *place) {
	return remove(path);
}

static void clear_up(const char *folder) {
	OK(nftw(folder, remove_one, 4, FTW_DEPTH | FTW_PHYS));
	mq_unlink("/file");
}
