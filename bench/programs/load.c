// `load MICROSECONDS PORT REQUEST HEAD TAIL` times a request to a server on loopback. It keeps one
// in flight on each of its connections. Every reply must start with HEAD and end with TAIL. A request of
// HTTP/1.0 gets a connection to itself.
// It is in C because it shares the cores with the server: a slow client would hide the overhead.
#include "timing.h"
#include <netinet/in.h>
#include <string.h>
#include <sys/epoll.h>

enum { CONNECTIONS = 16, PATIENCE_MS = 10000 };

static struct connection {
	int socket;
	size_t received;
	char reply[8192];
} connections[CONNECTIONS];

static struct text {
	const char *bytes;
	size_t length;
} request, head, tail;

static int poller, reconnects;
static struct sockaddr_in server = {.sin_family = AF_INET};

static struct text text(const char *bytes) { return (struct text){bytes, strlen(bytes)}; }

static void ask(struct connection *c) {
	c->received = 0;
	CHECK(write(c->socket, request.bytes, request.length) == (ssize_t)request.length);
}

static void connect_anew(struct connection *c) {
	// A reset leaves no port waiting, of which there would soon be too few.
	static const struct linger at_once = {.l_onoff = 1};
	CHECK(!c->socket || (setsockopt(c->socket, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once) == 0 && close(c->socket) == 0));
	CHECK((c->socket = socket(AF_INET, SOCK_STREAM, 0)) >= 0);
	CHECK(connect(c->socket, (struct sockaddr *)&server, sizeof server) == 0);
	CHECK(epoll_ctl(poller, EPOLL_CTL_ADD, c->socket, &(struct epoll_event){EPOLLIN, {.ptr = c}}) == 0);
}

// receive reports whether the reply is now complete.
static int receive(struct connection *c) {
	ssize_t count = read(c->socket, c->reply + c->received, sizeof c->reply - c->received);
	CHECK(count > 0);
	c->received += count;
	if (c->received < head.length)
		return 0;
	CHECK(memcmp(c->reply, head.bytes, head.length) == 0);
	return c->received >= head.length + tail.length &&
	       memcmp(c->reply + c->received - tail.length, tail.bytes, tail.length) == 0;
}

static void await_reply(void) {
	static struct epoll_event events[CONNECTIONS];
	static int next, ready;
	struct connection *c;
	do {
		if (next == ready) {
			CHECK((ready = epoll_wait(poller, events, CONNECTIONS, PATIENCE_MS)) > 0);
			next = 0;
		}
		c = events[next++].data.ptr;
	} while (!receive(c));
	if (reconnects)
		connect_anew(c);
	ask(c);
}

int main(int argc, char **argv) {
	CHECK(argc == 6 && (poller = epoll_create1(0)) >= 0);
	request = text(argv[3]), head = text(argv[4]), tail = text(argv[5]);
	reconnects = strstr(request.bytes, "HTTP/1.0") != NULL;
	server.sin_port = htons(atoi(argv[2])), server.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
	for (struct connection *c = connections; c < connections + CONNECTIONS; c++) {
		connect_anew(c);
		ask(c);
	}
	print_seconds(time_step(argv[1], await_reply));
}
