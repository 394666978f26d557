// A small threaded web server with a planted bug. Do not copy it.
//
// GET /LENGTH/TEXT echoes TEXT. The server believes LENGTH, so a client that gives too large a
// one gets whatever follows the text in memory.

#include <arpa/inet.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { WORKERS = 4, MAX_REQUEST = 1024, MAX_REPLY = 64 };

struct session {
	char text[16];
	const char *user;
	char password[MAX_REPLY];
};

static int listener;
static unsigned served;
static pthread_mutex_t served_lock = PTHREAD_MUTEX_INITIALIZER;

static void require(int ok, const char *what) {
	if (!ok) {
		perror(what);
		exit(1);
	}
}

static unsigned next_number(void) {
	pthread_mutex_lock(&served_lock);
	unsigned number = ++served;
	pthread_mutex_unlock(&served_lock);
	return number;
}

static void send_reply(int client, const char *body, size_t length) {
	dprintf(client, "HTTP/1.0 200 OK\r\nRequest-Number: %u\r\n\r\n", next_number());
	if (write(client, body, length) < 0)
		perror("write");
}

static void echo(int client, const char *request) {
	struct session *session = malloc(sizeof *session);
	require(session != NULL, "malloc");
	*session = (struct session){.user = "admin", .password = "password=swordfish"};

	size_t length;
	// The bug: length should be checked against the size of the text.
	if (sscanf(request, "GET /%zu/%15s", &length, session->text) == 2 && length <= MAX_REPLY)
		send_reply(client, session->text, length);
	free(session);
}

static void *work(void *unused) {
	for (int client; (client = accept(listener, NULL, NULL)) >= 0; close(client)) {
		char request[MAX_REQUEST + 1] = "";
		size_t size = 0;
		for (ssize_t got; !strstr(request, "\r\n\r\n") && (got = read(client, request + size, MAX_REQUEST - size)) > 0;)
			size += got;
		echo(client, request);
	}
	return unused;
}

int main(void) {
	struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
	socklen_t size = sizeof address;
	listener = socket(AF_INET, SOCK_STREAM, 0);
	require(bind(listener, (struct sockaddr *)&address, size) == 0, "bind");
	require(listen(listener, WORKERS) == 0, "listen");
	require(getsockname(listener, (struct sockaddr *)&address, &size) == 0, "getsockname");
	dprintf(STDOUT_FILENO, "http://127.0.0.1:%d\n", ntohs(address.sin_port));

	pthread_t workers[WORKERS];
	for (int i = 0; i < WORKERS; i++)
		require(pthread_create(&workers[i], NULL, work, NULL) == 0, "pthread_create");
	for (int i = 0; i < WORKERS; i++)
		pthread_join(workers[i], NULL);
}
