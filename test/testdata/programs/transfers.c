// Reads, writes and waits in all the ways that avoid a stop, once enough calls have been made to
// turn those on. With the name of a call as its argument, it then leaks an address through that call.
#include "../check.h"

#include <netinet/in.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/wait.h>

// More than a ring holds, and more than is staged at a time.
enum { LARGE = 9 << 20 };
static unsigned char sent[LARGE], received[LARGE];
static int null, ends[2];
static pthread_t first;
static volatile sig_atomic_t handled;

HANDLER(note) { handled++; }
THREAD(return_at_once) { return NULL; }

// The monitor compares this, so every replica must have got the same bytes.
static void show(const void *bytes, size_t length) { CHECK(write(null, bytes, length) == (ssize_t)length); }

static void be_busy(void) {
	for (int i = 0; i < 40; i++)
		show(&i, sizeof i);
}

static void every_length(int from, int to) {
	for (size_t length = 1; length < 4096; length += 1 + length / 16) {
		struct iovec out[] = {{sent + length, length / 3}, {NULL, 0}, {sent + length + length / 3, length - length / 3}};
		struct iovec in[] = {{received, length / 2}, {received + length / 2, 8192}};
		struct pollfd ready[] = {{-1, (short)((uintptr_t)&length >> 32), 7}, {from, POLLIN, 7}};
		received[length] = 0xee;
		CHECK(writev(to, out, COUNT(out)) == (ssize_t)length);
		CHECK(poll(ready, COUNT(ready), -1) == 1 && ready[0].revents == 0 && ready[1].revents == POLLIN);
		CHECK(readv(from, in, COUNT(in)) == (ssize_t)length);
		CHECK(!memcmp(received, sent + length, length) && received[length] == 0xee);
	}
}

static void file(void) {
	int fd = memfd_create("file", 0);
	struct stat about;
	CHECK(write(fd, sent, LARGE) == LARGE && pwrite(fd, sent, LARGE, 1) == LARGE);
	OK(fstat(fd, &about));
	CHECK(about.st_size == LARGE + 1 && lseek(fd, 1, SEEK_SET) == 1);
	// Only an empty path and an open descriptor make fstatat an fstat.
	CHECK(!fstatat(fd, "/dev/null", &about, AT_EMPTY_PATH) && S_ISCHR(about.st_mode));
	CHECK(!fstatat(AT_FDCWD, "", &about, AT_EMPTY_PATH) && S_ISDIR(about.st_mode));
	CHECK(fstatat(fd, "", &about, 0) == -1 && errno == ENOENT && fstatat(999, "", &about, AT_EMPTY_PATH) == -1 && errno == EBADF);
	CHECK(read(fd, received, LARGE) == LARGE && !memcmp(received, sent, LARGE));
	CHECK(pread(fd, received, 100, LARGE - 9) == 10 && read(fd, received, 1) == 0);

	// A call stops where the readable memory does, and a failed read takes nothing.
	char *edge = mmap(NULL, 8192, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	OK(munmap(edge + 4096, 4096));
	be_busy();
	CHECK(pwrite(fd, edge, 8192, 0) == 4096);
	CHECK(write(fd, edge + 4096, 1) == -1 && errno == EFAULT);
	CHECK(lseek(fd, 5, SEEK_SET) == 5 && read(fd, edge, 1) == -1 && errno == EFAULT && lseek(fd, 0, SEEK_CUR) == 5);
	OK(close(fd));
}

static void reused_descriptors(void) {
	for (char round = 0; round < 20; round++) {
		char got;
		OK(pipe2(ends, O_NONBLOCK));
		CHECK(read(ends[0], &got, 1) == -1 && errno == EAGAIN);
		CHECK(write(ends[1], &round, 1) == 1);
		CHECK(round % 2 ? close(ends[1]) == 0 : dup2(null, ends[1]) == ends[1] && write(ends[1], "x", 1) == 1 && close(ends[1]) == 0);
		CHECK(read(ends[0], &got, 1) == 1 && got == round && read(ends[0], &got, 1) == 0);
		OK(close(ends[0]));
	}
}

// These are short natively too.
static void short_writes(void) {
	struct timeval limit = {.tv_usec = 1000};
	for (int way = 0; way < 3; way++) {
		OK(socketpair(AF_UNIX, SOCK_STREAM | (way == 0 ? SOCK_NONBLOCK : 0), 0, ends));
		if (way == 1)
			OK(setsockopt(ends[1], SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit));
		ssize_t part = send(ends[1], sent, LARGE, way == 2 ? MSG_DONTWAIT : 0);
		CHECK(part > 0 && part < LARGE && recv(ends[0], received, LARGE, MSG_DONTWAIT) == part && !memcmp(received, sent, part));
		CHECK(write(ends[1], "xy", 2) == 2 && read(ends[0], received, 3) == 2 && !close(ends[0]) && !close(ends[1]));
	}
}

static void sockets(void) {
	struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
	socklen_t size = sizeof address;
	int listener = socket(AF_INET, SOCK_STREAM, 0), near = socket(AF_INET, SOCK_STREAM, 0), waiter = epoll_create1(0);
	CHECK(!bind(listener, &address, size) && !listen(listener, 1) && !getsockname(listener, &address, &size) && !connect(near, &address, size));
	int far = accept4(listener, NULL, NULL, SOCK_NONBLOCK);
	struct epoll_event event = {EPOLLIN, {.ptr = &size}};
	OK(epoll_ctl(waiter, EPOLL_CTL_ADD, near, &event));
	for (int i = 0, got; i < 100; i++) {
		CHECK(recv(near, &got, sizeof got, MSG_DONTWAIT) == -1 && errno == EAGAIN && epoll_wait(waiter, &event, 1, 0) == 0);
		CHECK(send(far, &i, sizeof i, 0) == sizeof i);
		event.data.ptr = NULL;
		CHECK(epoll_wait(waiter, &event, 1, -1) == 1 && event.data.ptr == &size);
		CHECK(recv(near, &got, sizeof got, MSG_PEEK) == sizeof got && read(near, &got, sizeof got) == sizeof got && got == i);
	}
}

// Only tracing lets an ignored signal, or another thread's fork, break into the writer's call.
THREAD(drain_and_disturb) {
	for (ssize_t all = 0, got; all < LARGE; all += got) {
		CHECK((got = read(ends[0], received + all, LARGE - all)) > 0);
		OK(kill(getpid(), SIGWINCH)); // It wakes the writer, but this thread may take it.
		if (all >> 20 == (all + got) >> 20)
			continue;
		if (all >> 20 & 1)
			OK(pthread_kill(first, SIGWINCH));
		else if (fork() == 0)
			_exit(0);
		else
			CHECK(wait(NULL) > 0);
	}
	return NULL;
}

THREAD(interrupt) {
	while (!__atomic_fetch_or((int *)argument, 0, __ATOMIC_SEQ_CST)) {
		OK(pthread_kill(first, SIGUSR1));
		usleep(1000);
	}
	return NULL;
}

static void signals(void) {
	first = pthread_self();
	OK(pipe(ends));
	memset(received, 0, LARGE);
	pthread_t other = spawn(drain_and_disturb, 0);
	CHECK(write(ends[1], sent, LARGE) == LARGE);
	join(other);
	CHECK(!memcmp(received, sent, LARGE));

	int done = 0;
	handle(SIGUSR1, note, 0);
	other = spawn(interrupt, (intptr_t)&done);
	CHECK(read(ends[0], received, 1) == -1 && errno == EINTR && handled);
	CHECK(write(ends[1], "x", 1) == 1 && read(ends[0], (void *)(uintptr_t) "constant", 1) == -1 && errno == EFAULT);
	__atomic_fetch_or(&done, 1, __ATOMIC_SEQ_CST);
	join(other);

	handle(SIGPIPE, note, 0);
	OK(close(ends[0]));
	for (int i = handled = 0; i < 20; i++) {
		sigset_t now, set = block(SIGUSR1);
		OK(raise(SIGUSR1));
		be_busy();
		CHECK(!sigprocmask(SIG_BLOCK, NULL, &now) && sigismember(&now, SIGUSR1) && handled == 2 * i);
		CHECK(!sigprocmask(SIG_UNBLOCK, &set, NULL) && handled == 2 * i + 1);
		CHECK(write(ends[1], "x", 1) == -1 && errno == EPIPE && handled == 2 * i + 2);
	}
}

// Each thread's write follows a mapping of its file, while the other's calls go on.
THREAD(map_and_write) {
	int fd = open("/proc/self/exe", O_RDONLY), own[2];
	OK(pipe(own));
	for (int i = 0; i < 100; i++) {
		long token = (intptr_t)argument + i, got;
		void *mapped = mmap(NULL, 4096, PROT_READ, MAP_PRIVATE, fd, 0);
		CHECK(write(own[1], &token, sizeof token) == sizeof token && read(own[0], &got, sizeof got) == sizeof got && got == token);
		OK(munmap(mapped, 4096));
	}
	return NULL;
}

int main(int argc, char **argv) {
	null = open("/dev/null", O_WRONLY);
	join(spawn(return_at_once, 0));
	for (int i = 0; i < 15; i++)
		be_busy();
	if (argc > 1) {
		char message[5000] = "secret";
		void *address = &argc;
		struct iovec parts[] = {{"public", 6}, {message, sizeof message}};
		memcpy(message + 4504, &address, sizeof address);
		return (equal(argv[1], "write") ? write(1, message, sizeof message) : writev(1, parts, COUNT(parts))) < 0;
	}
	for (int i = 0; i < LARGE; i++)
		sent[i] = (unsigned char)(i ^ i >> 11);
	OK(pipe(ends));
	every_length(ends[0], ends[1]);
	file();
	reused_descriptors();
	short_writes();
	sockets();
	pthread_t other = spawn(map_and_write, 1000);
	map_and_write(NULL);
	join(other);
	signals();
	puts("ok");
}
