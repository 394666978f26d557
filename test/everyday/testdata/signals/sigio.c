// A write that raises SIGIO returns only after the handler has run, also in the middle of a burst of calls.
#include "../everyday.h"

#include <netinet/in.h>
#include <netinet/tcp.h>

static volatile int taken;

HANDLER(count) { taken++; }

static void write_to(int near, int far) {
	char byte;
	OK(fcntl(far, F_SETOWN, getpid()));
	OK(fcntl(far, F_SETFL, O_ASYNC));
	for (int i = 0; i < 20; i++) {
		for (int j = 0; j < 100; j++)
			OK(close(open("/etc/passwd", O_RDONLY)));
		int before = taken;
		CHECK(write(near, "x", 1) == 1 && taken > before && read(far, &byte, 1) == 1);
	}
}

int main(void) {
	int ends[2];
	handle(SIGIO, count, 0);
	OK(pipe(ends));
	write_to(ends[1], ends[0]);

	struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
	socklen_t size = sizeof address;
	int listener = socket(AF_INET, SOCK_STREAM, 0), near = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0), on = 1;
	OK(bind(listener, (void *)&address, size) || getsockname(listener, (void *)&address, &size) || listen(listener, 1));
	OK(setsockopt(near, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on));
	CHECK(connect(near, (void *)&address, size) == 0 || errno == EINPROGRESS);
	write_to(near, accept(listener, NULL, NULL));
}
