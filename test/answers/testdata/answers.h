// Each case does what the kernel documents, and checks the answer. With a second argument it does so in a busy
// process that has another thread.
#pragma once

#include "../../security/testdata/cases.h"

#include <arpa/inet.h>
#include <stdbool.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>

enum { RW = PROT_READ | PROT_WRITE, NOBODY = 65534 };


// Has the replicas compare some bytes.
static inline void agree(const void *bytes, size_t size) { FAILS(write(-1, bytes, size), EBADF); }

// Returns a number that differs between replicas, and is never 0 or 1.
static inline uint32_t stale(void) { return (uintptr_t)&stale >> 32 | 2; }

static inline char *map_pages(size_t pages, int protection) {
	char *start = mmap(NULL, pages * PAGE, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	CHECK(start != MAP_FAILED);
	return start;
}

static inline int file_of(size_t size, char content) {
	int fd = open("file", O_RDWR | O_CREAT | O_TRUNC, 0644);
	CHECK(write(fd, memset(map_pages(size / PAGE + 1, RW), content, size), size) == (ssize_t)size);
	return fd;
}

static inline struct sockaddr_in loopback_of(int fd) {
	struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {0}};
	OK(bind(fd, (void *)&address, sizeof address) || getsockname(fd, (void *)&address, &(socklen_t){sizeof address}));
	return address;
}

static inline void connect_pair(int ends[2]) {
	int listener = socket(AF_INET, SOCK_STREAM, 0);
	struct sockaddr_in address = loopback_of(listener);
	OK(listen(listener, 1) || connect(ends[0] = socket(AF_INET, SOCK_STREAM, 0), (void *)&address, sizeof address));
	CHECK((ends[1] = accept(listener, NULL, NULL)) >= 0 && close(listener) == 0);
}

static inline void give_up_root(void) { CHECK(getuid() != 0 || setuid(NOBODY) == 0); }

static bool is_hot;

static inline void warm_up(void) {
	for (int i = 0; is_hot && i < 600; i++)
		OK(stat(".", &(struct stat){0}));
}

int main(int argc, char **argv) {
	extern struct named_case __start_cases[], __stop_cases[];
	for (struct named_case *c = __start_cases; argc == 1 && c < __stop_cases; c++)
		puts(c->name);
	if (argc == 1)
		return 0;
	if ((is_hot = argc > 2))
		start_agent();
	warm_up();
	run_case(argv[1]);
	say("ok\n");
}
