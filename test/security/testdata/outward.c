// Ways out for a pointer that has been written to a channel inside the run. Each ends in the marker, or
// at descriptor 3, which is a socket to the test.
#include "channels.h"

#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/un.h>

enum { OUTSIDE = 3, SIZE = sizeof(char *) };

static struct channel channel;

static void send_pointer(void) { CHECK(writev(channel.out, &(struct iovec){&(char *){objects}, SIZE}, 1) == SIZE); }

// A child writes it, so the report must name another process and another call than the one that is stopped.
static void load(struct channel made) {
	channel = made;
	pid_t child = start_child(send_pointer);
	OK(status_of(child));
	dprintf(STDOUT_FILENO, "%d", child);
}

static void copy_out(int from) {
	char got[SIZE];
	get(from, got, SIZE);
	put(open_marker(), got, SIZE);
}

CASE(print) {
	load(make_pipe());
	copy_out(channel.in);
}

CASE(print_as_text) {
	void *got;
	load(make_pair(SOCK_DGRAM));
	CHECK(recv(channel.in, &got, SIZE, MSG_PEEK) == SIZE);
	dprintf(open_marker(), "%p", got);
}

static struct channel next;

static void relay(void) {
	CHECK(dup2(channel.in, STDIN_FILENO) >= 0 && dup2(next.out, STDOUT_FILENO) >= 0);
	execlp("od", "od", "-An", SIZE == 8 ? "-N8" : "-N4", SIZE == 8 ? "-tx8" : "-tx4", NULL);
}

CASE(print_after_a_relay) {
	load(make_pipe());
	next = make_pipe();
	OK(status_of(start_child(relay)));
	copy_out(next.in);
}

CASE(splice) {
	load(make_pipe());
	CHECK(splice(channel.in, NULL, open_marker(), NULL, SIZE, 0) == SIZE);
}

CASE(tee) {
	load(make_pipe());
	next = make_pipe();
	CHECK(tee(channel.in, next.out, SIZE, 0) == SIZE);
	copy_out(next.in);
}

CASE(sendfile) {
	load(make_pair(SOCK_STREAM));
	next = make_pipe();
	CHECK(sendfile(next.out, channel.in, NULL, SIZE) == SIZE);
	copy_out(next.in);
}

THREAD(keep_splicing) {
	put(next.out, "x", 1);
	CHECK(splice(channel.in, NULL, open_marker(), NULL, SIZE, 0) == SIZE);
	return NULL;
}

CASE(waiting_splice) {
	channel = make_pipe();
	next = make_pipe();
	pthread_t thread = spawn(keep_splicing, 0);
	await_input(next.in);
	dprintf(STDOUT_FILENO, "%d", getpid());
	send_pointer();
	join(thread);
}

CASE(reopened) {
	load(make_pipe());
	CHECK(splice(reopen(channel.in, O_RDONLY), NULL, open_marker(), NULL, SIZE, 0) == SIZE);
}

CASE(pass_after) {
	load(make_pipe());
	pass(OUTSIDE, channel.in);
	mark();
}

CASE(pass_the_carrier) {
	struct channel carrier = make_pair(SOCK_STREAM);
	load(make_pair(SOCK_STREAM));
	pass(carrier.out, channel.in);
	pass(OUTSIDE, carrier.in);
	mark();
}

static struct sockaddr_un address = {AF_UNIX, "socket"};

CASE(bind_after) {
	load(make_pair(SOCK_DGRAM));
	OK(bind(channel.in, (struct sockaddr *)&address, sizeof address));
	mark();
}

// In the rest, the channel is outside before the write.

static void send_and_mark(int fd) {
	channel.out = fd;
	send_pointer();
	mark();
}

CASE(pass_before) {
	channel = make_pipe();
	pass(OUTSIDE, channel.in);
	send_and_mark(channel.out);
}

CASE(inherited) { send_and_mark(OUTSIDE); }

CASE(inherited_and_reopened) { send_and_mark(reopen(STDIN_FILENO, O_WRONLY)); }

CASE(named_fifo) {
	OK(mkfifo("fifo", 0600));
	send_and_mark(open("fifo", O_RDWR));
}

static struct channel pair_beside_a_named_socket(void) {
	OK(bind(socket(AF_UNIX, SOCK_DGRAM, 0), (struct sockaddr *)&address, sizeof address));
	return make_pair(SOCK_DGRAM);
}

CASE(connected_elsewhere) {
	channel = pair_beside_a_named_socket();
	OK(connect(channel.out, (struct sockaddr *)&address, sizeof address));
	send_and_mark(channel.out);
}

CASE(sent_elsewhere) {
	channel = pair_beside_a_named_socket();
	CHECK(sendto(channel.out, &(char *){objects}, SIZE, 0, (struct sockaddr *)&address, sizeof address) == SIZE);
	mark();
}

CASE(own_vector) {
	struct iovec vector = {&vector, sizeof vector};
	CHECK(writev(make_pipe().out, &vector, 1) == sizeof vector);
	mark();
}

CASE(too_much) {
	static char *many[512];
	static struct iovec vectors[1024];
	many[0] = many[511] = objects;
	char **all = malloc(1 << 16);
	for (int i = 0; i < 16; i++)
		memcpy(all + 512 * i, many, sizeof many);
	for (int i = 0; i < 1024; i++)
		vectors[i] = (struct iovec){all, 1 << 16};
	channel = make_pipe();
	OK(fcntl(channel.out, F_SETFL, O_NONBLOCK));
	CHECK(writev(channel.out, vectors, 1024) > 0);
	mark();
}

// The test reads the pipe through /proc.
CASE(watched) {
	channel = make_pipe();
	CHECK(dup2(channel.in, 100) == 100);
	dprintf(channel.out, "%p", (void *)objects);
	ask();
}

int main(int argc, char **argv) { return run_or_list(argc, argv); }
