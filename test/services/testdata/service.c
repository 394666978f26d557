// A service. It follows systemd's protocols for notification and socket activation, reloads at
// SIGHUP, stops at SIGTERM, and obeys lines of input. Given an argument, it becomes a daemon first.
#include "../../testdata/check.h"

#include <poll.h>
#include <stddef.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/un.h>

enum { FIRST_PASSED = 3 };

static void notify(const char *state) {
	const char *path = getenv("NOTIFY_SOCKET");
	if (path) {
		struct sockaddr_un address = {.sun_family = AF_UNIX};
		strncpy(address.sun_path, path, sizeof address.sun_path - 1);
		int s = socket(AF_UNIX, SOCK_DGRAM, 0);
		CHECK(sendto(s, state, strlen(state), 0, (struct sockaddr *)&address, offsetof(struct sockaddr_un, sun_path) + strlen(path)) > 0);
		OK(close(s));
	}
	dprintf(STDOUT_FILENO, "%s\n", state);
}

static int is_for_me(const char *variable) {
	char own[20];
	sprintf(own, "%d", getpid());
	return getenv(variable) && equal(getenv(variable), own);
}

static void obey(const char *line) {
	if (equal(line, "leak\n"))
		dprintf(STDOUT_FILENO, "%p\n", line);
}

int main(int argc, __attribute__((unused)) char **argv) {
	sigset_t signals = block(SIGHUP), stop = block(SIGTERM);
	sigorset(&signals, &signals, &stop);
	if (argc > 1)
		OK(daemon(1, 1));
	struct pollfd waits[] = {
		{.fd = signalfd(-1, &signals, 0), .events = POLLIN},
		{.fd = STDIN_FILENO, .events = POLLIN},
		{.fd = is_for_me("LISTEN_PID") ? FIRST_PASSED : -1, .events = POLLIN},
	};
	notify("READY=1");
	if (is_for_me("WATCHDOG_PID"))
		notify("WATCHDOG=1");
	for (;;) {
		CHECK(poll(waits, COUNT(waits), -1) > 0);
		struct signalfd_siginfo info;
		char line[20] = "";
		if (waits[0].revents) {
			CHECK(read(waits[0].fd, &info, sizeof info) == sizeof info);
			if (info.ssi_signo == SIGTERM)
				break;
			notify("RELOADING=1");
		} else if (waits[2].revents) {
			int client = accept(FIRST_PASSED, NULL, NULL);
			CHECK(dprintf(client, "served by %s\n", getenv("LISTEN_FDNAMES")) > 0);
			OK(close(client));
		} else if (read(STDIN_FILENO, line, sizeof line - 1) > 0) {
			obey(line);
		} else {
			waits[1].fd = -1;
		}
	}
	notify("STOPPING=1");
}
