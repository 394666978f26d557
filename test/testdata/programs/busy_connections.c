// Accepts so many connections that the monitor takes them itself, and tries to tell.
#include "../../security/testdata/cases.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>

enum { WARM = 150, CROWD = 300, NOBODY = 65534 };

static struct sockaddr_in address = {.sin_family = AF_INET};
static int listener, poller, orders[2], reports[2];

// The client is a process of its own, since a call that makes a descriptor gives the leader all that are held.
// On 'c' it connects and sends its port. On 'r' it reports what the oldest connection has brought, up to its end.
static void be_client(void) {
	static int connections[4096];
	int made = 0, ended = 0;
	OK(close(orders[1]) || close(listener));
	for (char order, got[64]; read(orders[0], &order, 1) == 1;) {
		struct sockaddr_in own;
		if (order == 'c') {
			int fd = connections[made++] = socket(AF_INET, SOCK_STREAM, 0);
			OK(connect(fd, (void *)&address, sizeof address) || getsockname(fd, (void *)&own, &(socklen_t){sizeof own}));
			CHECK(write(fd, &own.sin_port, sizeof own.sin_port) == sizeof own.sin_port && write(reports[1], "c", 1) == 1);
		} else {
			char count = recv(connections[ended], got, sizeof got, MSG_WAITALL);
			CHECK(close(connections[ended++]) == 0 && write(reports[1], &count, 1) == 1);
		}
	}
}

static int order(char what) {
	CHECK(write(orders[1], &what, 1) == 1 && read(reports[0], &what, 1) == 1);
	return what;
}

static int control(int operation, int fd, uint32_t events, void *cookie) {
	return epoll_ctl(poller, operation, fd, &(struct epoll_event){events, {.ptr = cookie}}) ? errno : 0;
}

static void *next_cookie(void) {
	struct epoll_event event;
	CHECK(epoll_wait(poller, &event, 1, -1) == 1);
	return event.data.ptr;
}

static int take(int flags) {
	struct sockaddr_in peer;
	socklen_t size = sizeof peer + 1;
	in_port_t port;
	order('c');
	CHECK(next_cookie() == &listener);
	int fd = accept4(listener, (void *)&peer, &size, flags);
	CHECK(fd >= 0 && size == sizeof peer && control(EPOLL_CTL_ADD, fd, EPOLLIN, &peer) == 0 && next_cookie() == &peer);
	CHECK(read(fd, &port, sizeof port) == sizeof port && port == peer.sin_port);
	return fd;
}

static void finish(int fd) { CHECK(write(fd, "bye", 3) == 3 && close(fd) == 0 && order('r') == 3); }

static void warm_up(void) {
	for (int i = 0; i < WARM; i++)
		finish(take(SOCK_NONBLOCK));
}

CASE(numbers) {
	int first = take(0), second = take(0), third = take(0);
	CHECK(second == first + 1 && third == first + 2);
	finish(first), finish(second);
	CHECK(take(0) == first && open("/dev/null", O_RDONLY) == second && dup(0) == third + 1);
}

CASE(flags) {
	for (int i = 0; i < 8; i++) {
		int fd = take((i & 1 ? SOCK_NONBLOCK : 0) | (i & 2 ? SOCK_CLOEXEC : 0));
		CHECK(i < 4 || close(dup(fd)) == 0);
		CHECK(fcntl(fd, F_GETFL) == (O_RDWR | (i & 1 ? O_NONBLOCK : 0)) && fcntl(fd, F_GETFD) == (i & 2 ? FD_CLOEXEC : 0));
		CHECK(fcntl(fd, F_SETFL, O_NONBLOCK) == 0 && read(fd, &i, 1) == -1 && errno == EAGAIN);
		CHECK(ioctl(fd, FIONBIO, &(int){0}) == 0 && fcntl(fd, F_GETFL) == O_RDWR);
		finish(fd);
	}
}

CASE(options) {
	struct sockaddr_in own;
	int fd = take(0), value = 7;
	OK(setsockopt(fd, IPPROTO_TCP, TCP_KEEPCNT, &value, sizeof value) || getsockname(fd, (void *)&own, &(socklen_t){sizeof own}));
	CHECK(setsockopt(fd, IPPROTO_TCP, TCP_KEEPCNT, &value, 1) == -1 && errno == EINVAL && own.sin_port == address.sin_port);
	CHECK(ioctl(fd, FIONREAD, &value) == 0 && value == 0);
	CHECK(getsockopt(fd, IPPROTO_TCP, TCP_KEEPCNT, &value, &(socklen_t){sizeof value}) == 0 && value == 7);
	CHECK(write(fd, "x", 1) == 1 && shutdown(fd, SHUT_WR) == 0 && order('r') == 1);
	CHECK(send(fd, "x", 1, MSG_NOSIGNAL) == -1 && errno == EPIPE);
}

// What the monitor has registered, the leader can change, and the other way round.
CASE(registration) {
	int fd = take(0), cookies[2];
	CHECK(control(EPOLL_CTL_ADD, fd, EPOLLIN, NULL) == EEXIST && control(EPOLL_CTL_MOD, fd, EPOLLOUT, cookies) == 0 && next_cookie() == cookies);
	int copy = dup(fd);
	CHECK(control(EPOLL_CTL_DEL, copy, 0, NULL) == ENOENT);
	pid_t child = fork();
	if (!child)
		_exit(control(EPOLL_CTL_MOD, fd, EPOLLOUT, cookies + 1));
	CHECK(status_of(child) == 0 && next_cookie() == cookies + 1);
	CHECK(control(EPOLL_CTL_DEL, fd, 0, NULL) == 0 && control(EPOLL_CTL_DEL, fd, 0, NULL) == ENOENT && close(copy) == 0);
	CHECK(control(EPOLL_CTL_ADD, copy, EPOLLIN, NULL) == EBADF && control(EPOLL_CTL_ADD, poller, EPOLLIN, NULL) == EINVAL);
	finish(fd);
}

// Their numbers run through all of the monitor's own.
CASE(crowd) {
	static int all[CROWD];
	for (int i = 0; i < CROWD; i++)
		all[i] = take(SOCK_NONBLOCK);
	for (int i = 0; i < CROWD; i++) {
		CHECK(all[i] == all[0] + i && control(EPOLL_CTL_MOD, all[i], EPOLLOUT, all + i) == 0 && next_cookie() == all + i);
		finish(all[i]);
	}
}

CASE(errors) {
	void *unwritable = map_anonymous(NULL, PROT_READ, MAP_PRIVATE);
	struct rlimit limit;
	int lowest = take(0);
	finish(lowest);
	CHECK(accept(listener, NULL, NULL) == -1 && errno == EAGAIN && accept4(listener, NULL, NULL, 1) == -1 && errno == EINVAL);
	order('c');
	CHECK(next_cookie() == &listener && accept(listener, unwritable, &(socklen_t){sizeof address}) == -1 && errno == EFAULT);
	CHECK(order('r') <= 0 && take(0) == lowest);
	OK(getrlimit(RLIMIT_NOFILE, &limit) || setrlimit(RLIMIT_NOFILE, &(struct rlimit){lowest + 1, limit.rlim_max}));
	order('c');
	CHECK(next_cookie() == &listener && accept(listener, NULL, NULL) == -1 && errno == EMFILE);
}

CASE(owner) {
	struct stat status;
	CHECK(getuid() != 0 || setuid(NOBODY) == 0);
	warm_up();
	CHECK(fstat(take(0), &status) == 0 && status.st_uid == getuid());
}

THREAD(finish_handed) {
	for (int fd; read((intptr_t)argument, &fd, sizeof fd) == sizeof fd;)
		CHECK(write(fd, "bye", 3) == 3 && close(fd) == 0);
	return NULL;
}

CASE(threads) {
	int handing[2];
	OK(pipe(handing));
	pthread_t worker = spawn(finish_handed, handing[0]);
	for (int i = 0; i < WARM; i++) {
		int fd = take(0);
		CHECK(write(handing[1], &fd, sizeof fd) == sizeof fd && order('r') == 3);
	}
	OK(close(handing[1]));
	join(worker);
}

// The test looks for the connection in the leader.
CASE(held) {
	char nothing;
	start_agent(); // Without a thread, the program would not wait for a first scan.
	warm_up();
	dprintf(STDOUT_FILENO, "%d has %d\n", getpid(), take(0));
	CHECK(read(STDIN_FILENO, &nothing, 1) == 0);
}

int main(int argc, char **argv) {
	closefrom(3);
	address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
	listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
	CHECK(argc == 2 && pipe(orders) == 0 && pipe(reports) == 0);
	OK(bind(listener, (void *)&address, sizeof address) || getsockname(listener, (void *)&address, &(socklen_t){sizeof address}) || listen(listener, 8));
	pid_t client = start_child(be_client);
	CHECK((poller = epoll_create1(0)) >= 0 && control(EPOLL_CTL_ADD, listener, EPOLLIN, &listener) == 0);
	warm_up();
	run_case(argv[1]);
	OK(close(orders[1]) || status_of(client));
	say("ok\n");
}
