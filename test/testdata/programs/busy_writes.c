// Makes small writes after so many calls that the monitor defers them, and tries to tell.
#include "../../security/testdata/cases.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <semaphore.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>

enum { TURNS = 600, THREADS = 3 };

// The first time, that brings the agent in. It also leaves the leader ahead, and under `fast` keeps writes with the monitor.
static void get_busy(void) {
	static int count = 700;
	for (int i = 0; i < count; i++)
		OK(close(open("/etc/passwd", O_RDONLY)));
	count = 3;
}

static void put(int fd, int number) { CHECK(write(fd, &number, sizeof number) == sizeof number); }

static int new_log(int flags) {
	int fd = open("log", O_RDWR | O_CREAT | flags, 0644);
	CHECK(fd >= 0);
	return fd;
}

static void check_log(int count) {
	int fd = open("log", O_RDONLY), number, seen = 0;
	while (read(fd, &number, sizeof number) == sizeof number)
		CHECK(number == seen++);
	CHECK(seen == count);
}

struct connection {
	int near, far;
};

// The peer announces segments of up to that size, or of any size if that is 0.
static struct connection connect_to_self(int segment) {
	struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
	socklen_t size = sizeof address;
	int listener = socket(AF_INET, SOCK_STREAM, 0), far = socket(AF_INET, SOCK_STREAM, 0), on = 1;
	OK(bind(listener, (void *)&address, size) || getsockname(listener, (void *)&address, &size) || listen(listener, 1));
	if (segment)
		OK(setsockopt(far, IPPROTO_TCP, TCP_MAXSEG, &segment, sizeof segment) || setsockopt(far, SOL_SOCKET, SO_RCVBUF, &on, sizeof on));
	OK(connect(far, (void *)&address, size));
	int near = accept(listener, NULL, NULL);
	OK(close(listener) || setsockopt(near, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on));
	return (struct connection){near, far};
}

CASE(read_back) {
	int fd = new_log(0), other = open("log", O_RDONLY), number;
	struct stat status;
	for (int i = 0; i < 2 * TURNS; i++) {
		off_t size = (i + 1) * sizeof i;
		get_busy();
		put(fd, i);
		switch (i % 6) {
		case 0: CHECK(fstat(other, &status) == 0 && status.st_size == size); break;
		case 1: CHECK(stat("log", &status) == 0 && status.st_size == size); break;
		case 2: CHECK(pread(other, &number, sizeof number, size - sizeof i) == sizeof number && number == i); break;
		case 3: CHECK(lseek(other, 0, SEEK_END) == size); break;
		case 4: CHECK(lseek(fd, 0, SEEK_CUR) == size); break;
		default: number = open("log", O_RDONLY), CHECK(lseek(number, 0, SEEK_END) == size && close(number) == 0);
		}
	}
	check_log(2 * TURNS);
}

CASE(mapped) {
	int fd = new_log(0);
	put(fd, 0);
	volatile int *numbers = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 0);
	for (int i = 1; i < TURNS; i++) {
		get_busy();
		put(fd, i);
		CHECK(numbers[i] == i);
	}
}

CASE(own_connection) {
	struct connection c = connect_to_self(0);
	for (int i = 0, got[3]; i < TURNS; i++) {
		struct iovec parts[] = {{&i, 1}, {NULL, 0}, {(char *)&i + 1, sizeof i - 1}};
		get_busy();
		CHECK(writev(c.near, parts, COUNT(parts)) == sizeof i);
		CHECK(sendmsg(c.near, &(struct msghdr){.msg_iov = parts, .msg_iovlen = COUNT(parts)}, 0) == sizeof i);
		CHECK(recv(c.far, got, sizeof got, MSG_DONTWAIT) == 2 * sizeof i && got[0] == i && got[1] == i);
		// The answer carries the acknowledgement.
		CHECK(send(c.far, &i, sizeof i, 0) == sizeof i && read(c.near, got, sizeof got) == sizeof i);
	}
}

static struct {
	pthread_mutex_t lock;
	int next;
} *turn;

static void *take_turns(void *fd) {
	for (int i = 0; i < TURNS; i++) {
		OK(pthread_mutex_lock(&turn->lock));
		put((intptr_t)fd, turn->next++);
		OK(pthread_mutex_unlock(&turn->lock));
	}
	return NULL;
}

static void share_turn(void) {
	pthread_mutexattr_t shared;
	turn = map_anonymous(NULL, PROT_READ | PROT_WRITE, MAP_SHARED);
	OK(pthread_mutexattr_init(&shared) || pthread_mutexattr_setpshared(&shared, PTHREAD_PROCESS_SHARED) || pthread_mutex_init(&turn->lock, &shared));
}

static void write_in_threads(int fd) {
	pthread_t threads[THREADS];
	share_turn();
	get_busy();
	for (int i = 0; i < THREADS; i++)
		threads[i] = spawn(take_turns, fd);
	for (int i = 0; i < THREADS; i++)
		join(threads[i]);
}

CASE(threads) {
	write_in_threads(new_log(0));
	check_log(THREADS * TURNS);
}

CASE(threads_on_connection) {
	struct connection c = connect_to_self(0);
	write_in_threads(c.near);
	for (int i = 0, got; i < THREADS * TURNS; i++)
		CHECK(recv(c.far, &got, sizeof got, MSG_WAITALL) == sizeof got && got == i);
}

// Under `fast` only this one brings its writes to the monitor.
static void append_while_busy(void) {
	get_busy();
	for (int i = 0, fd = new_log(O_APPEND); i < TURNS; i++) {
		get_busy();
		OK(pthread_mutex_lock(&turn->lock));
		put(fd, turn->next++);
		OK(pthread_mutex_unlock(&turn->lock));
	}
}

static void watch_log(void) {
	for (int fd = new_log(0), written = 0, number; written < TURNS;) {
		OK(pthread_mutex_lock(&turn->lock));
		written = turn->next;
		OK(pthread_mutex_unlock(&turn->lock));
		CHECK(!written || pread(fd, &number, sizeof number, (written - 1) * sizeof number) == sizeof number);
	}
}

CASE(processes) {
	share_turn();
	pid_t watcher = start_child(watch_log), writer = start_child(append_while_busy);
	OK(status_of(watcher) || status_of(writer));
	check_log(TURNS);
}

static sem_t has_written;

THREAD(write_and_stay) {
	get_busy();
	for (int i = 0, fd = new_log(0); i < TURNS; i++)
		put(fd, i);
	OK(sem_post(&has_written));
	for (;;)
		continue;
	return NULL;
}

static void exit_beside_writer(void) {
	OK(sem_init(&has_written, 0, 0));
	spawn(write_and_stay, 0);
	OK(sem_wait(&has_written));
}

CASE(exit) {
	OK(status_of(start_child(exit_beside_writer)));
	check_log(TURNS);
}

// A write must not wait for the program's next call.
CASE(no_further_call) {
	struct connection c = connect_to_self(0);
	pid_t child = fork();
	if (!child) {
		get_busy();
		put(c.near, 1);
		for (;;)
			continue;
	}
	int got;
	CHECK(read(c.far, &got, sizeof got) == sizeof got);
	OK(kill(child, SIGKILL));
}

static char large[20000];

static void *receive_large(void *fd) {
	static char got[sizeof large];
	CHECK(recv((intptr_t)fd, got, sizeof got, MSG_WAITALL) == sizeof got && memcmp(got, large, sizeof got) == 0);
	return NULL;
}

static int option(int fd, int level, int name) {
	int value;
	OK(getsockopt(fd, level, name, &value, &(socklen_t){sizeof value}));
	return value;
}

CASE(small_buffer) {
	for (int i = 0; i < COUNT(large); i++)
		large[i] = i % 251;
	for (int i = 0, least = 1; i < 4; i++) {
		struct connection c = connect_to_self(i % 2 ? 536 : 0);
		OK(setsockopt(c.near, SOL_SOCKET, SO_SNDBUF, &least, sizeof least) || setsockopt(c.near, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &least, sizeof least));
		int size = option(c.near, SOL_SOCKET, SO_SNDBUF);
		pthread_t reader = spawn(receive_large, c.far);
		get_busy();
		CHECK(write(c.near, large, sizeof large) == sizeof large);
		CHECK(option(c.near, SOL_SOCKET, SO_SNDBUF) == size && option(c.near, IPPROTO_TCP, TCP_NOTSENT_LOWAT) == least);
		OK(close(c.near));
		join(reader);
	}
}

static void fails(int fd, const void *bytes, int error) {
	get_busy();
	CHECK(write(fd, bytes, 1) == -1 && errno == error);
}

CASE(errors) {
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	for (int i = 0; i < 30; i++) {
		struct connection shut = connect_to_self(0), reset = connect_to_self(0);
		int fd = new_log(O_TRUNC), only_read = open("log", O_RDONLY), device = open("/dev/null", O_RDONLY);
		struct rlimit limit;
		OK(shutdown(shut.near, SHUT_WR));
		OK(setsockopt(reset.far, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger)) || close(reset.far));
		CHECK(poll(&(struct pollfd){reset.near, 0, 0}, 1, -1) == 1 && lseek(only_read, sizeof i, SEEK_SET) > 0);
		put(fd, 0), put(fd, 0), put(fd, 0);
		switch (i % 6) {
		case 0: fails(shut.near, "x", EPIPE); break;
		case 1: fails(reset.near, "x", ECONNRESET); break;
		case 2: CHECK(lseek(only_read, 0, SEEK_END) > 0), fails(only_read, "x", EBADF); break;
		case 3: fails(device, "x", EBADF); break;
		case 4: fails(fd, map_anonymous(NULL, PROT_NONE, MAP_PRIVATE), EFAULT); break;
		default:
			OK(getrlimit(RLIMIT_FSIZE, &limit) || setrlimit(RLIMIT_FSIZE, &(struct rlimit){3 * sizeof i, limit.rlim_max}));
			fails(fd, "x", EFBIG);
			OK(setrlimit(RLIMIT_FSIZE, &limit));
		}
	}
}

int main(int argc, char **argv) {
	CHECK(argc == 2);
	run_case(argv[1]);
	say("ok\n");
}
