// Honest programs whose pointers travel only between their own threads and processes. Each reader checks
// that it has got its own replica's.
#include "channels.h"

#include <sys/sendfile.h>

static struct channel channel;

CASE(own_pipe) {
	channel = make_pipe();
	for (int i = 0; i < 600; i++) {
		put_pointer(channel.out, i);
		expect_pointer(channel.in, i);
	}
}

static void mix_with_plain_bytes(void) {
	char text[5];
	for (int i = 0; i < 3; i++) {
		put(channel.out, "plain", 5);
		put_pointer(channel.out, i);
	}
	for (int i = 0; i < 3; i++) {
		char *got;
		get(channel.in, text, 5);
		for (size_t at = 0; at < sizeof got; at++)
			get(channel.in, (char *)&got + at, 1);
		CHECK(!memcmp(text, "plain", 5) && got == objects + i);
	}
}

CASE(byte_by_byte) {
	channel = make_pipe();
	mix_with_plain_bytes();
	channel = make_pair(SOCK_STREAM);
	mix_with_plain_bytes();
	channel = (struct channel){channel.out, channel.in};
	mix_with_plain_bytes();
}

CASE(peek) {
	int types[] = {SOCK_STREAM, SOCK_DGRAM, SOCK_SEQPACKET};
	for (int i = 0; i < COUNT(types); i++) {
		channel = make_pair(types[i]);
		put_pointer(channel.out, 1);
		put_pointer(channel.out, 2);
		for (int looks = 0; looks < 2; looks++) {
			char *got = NULL;
			CHECK(recv(channel.in, &got, sizeof got, MSG_PEEK) == sizeof got && got == objects + 1);
		}
		expect_pointer(channel.in, 1);
		expect_pointer(channel.in, 2);
	}
}

CASE(messages) {
	int types[] = {SOCK_DGRAM, SOCK_SEQPACKET};
	for (int i = 0; i < COUNT(types); i++) {
		char *sent[] = {objects + 1, objects + 2}, *got[3] = {0}, text[8];
		channel = make_pair(types[i]);
		put(channel.out, "one", 3);
		put(channel.out, "three", 5);
		put(channel.out, sent, sizeof sent);
		put(channel.out, sent, sizeof sent);
		put(channel.out, "", 0);
		put(channel.in, sent, sizeof sent);
		CHECK(read(channel.in, text, 1) == 1 && read(channel.in, text, 0) == 0 && read(channel.in, text, 8) == 5);
		// What does not fit is dropped.
		CHECK(recv(channel.in, got, sizeof *got, MSG_TRUNC) == sizeof sent && got[0] == sent[0] && !got[1]);
		CHECK(read(channel.in, got, sizeof got) == sizeof sent && !memcmp(got, sent, sizeof sent));
		CHECK(read(channel.in, text, 8) == 0);
		expect_pointer(channel.out, 1);
	}
}

CASE(vectors) {
	struct { char *first; long long between; char *last; } sent = {objects + 1, 7, objects + 2};
	char got[sizeof sent + 8];
	struct iovec out[] = {{&sent, 5}, {NULL, 0}, {(char *)&sent + 5, sizeof sent - 5}, {&sent.between, 8}};
	struct iovec in[] = {{got, 3}, {got + 3, 18}, {got + 21, sizeof got - 21}};
	channel = make_pair(SOCK_STREAM);
	CHECK(writev(channel.out, out, COUNT(out)) == sizeof got);
	CHECK(sendmsg(channel.out, &(struct msghdr){.msg_iov = out, .msg_iovlen = COUNT(out)}, 0) == sizeof got);
	CHECK(recvmsg(channel.in, &(struct msghdr){.msg_iov = in, .msg_iovlen = COUNT(in)}, 0) == sizeof got);
	CHECK(!memcmp(got, &sent, sizeof sent) && !memcmp(got + sizeof sent, &sent.between, 8));
	memset(got, 0, sizeof got);
	CHECK(readv(channel.in, in, COUNT(in)) == sizeof got && !memcmp(got, &sent, sizeof sent));
}

CASE(batches) {
	int types[] = {SOCK_STREAM, SOCK_DGRAM};
	for (int t = 0; t < COUNT(types); t++) {
		char *sent[] = {objects + 1, NULL, objects + 3}, *got[3];
		struct iovec vectors[2][3];
		struct mmsghdr out[3] = {0}, in[3] = {0};
		for (int i = 0; i < 3; i++) {
			vectors[0][i] = (struct iovec){sent + i, sizeof *sent};
			vectors[1][i] = (struct iovec){got + i, sizeof *got};
			out[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[0][i], .msg_iovlen = 1};
			in[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[1][i], .msg_iovlen = 1};
		}
		channel = make_pair(types[t]);
		CHECK(sendmmsg(channel.out, out, 3, 0) == 3 && recvmmsg(channel.in, in, 3, 0, NULL) == 3 && !memcmp(got, sent, sizeof sent));
	}
}

enum { MANY = 640 << 10 }; // Their bytes are more than tandem seals at a time.
static char *many[MANY];

static void fill_many(void) {
	for (int i = 0; i < MANY; i += 97)
		many[i] = objects + i % 1000;
}

static void check_many(void) {
	static char *got[MANY];
	get(channel.in, got, sizeof got);
	CHECK(!memcmp(got, many, sizeof many));
}

CASE(more_than_fits) {
	fill_many();
	channel = make_pipe();
	pid_t child = start_child(check_many);
	put(channel.out, many, sizeof many);
	OK(status_of(child));
}

CASE(short_writes) {
	enum { SIZE = 300000 };
	static char got[SIZE];
	fill_many();
	channel = make_pipe();
	OK(fcntl(channel.out, F_SETFL, O_NONBLOCK));
	for (ssize_t sent = 0, taken = 0, n; taken < SIZE; taken += n) {
		if (sent < SIZE && (n = write(channel.out, (char *)many + sent, SIZE - sent)) > 0)
			sent += n;
		CHECK((n = read(channel.in, got + taken, 30001)) > 0);
	}
	CHECK(!memcmp(got, many, SIZE));
}

enum { PARTIES = 3, EACH = 200 };

struct task {
	long index;
	char *object; // null in every other task, whose bytes then agree
};

THREAD(post_tasks) {
	for (long i = 0; i < EACH; i++)
		put(channel.out, &(struct task){i, i % 2 ? objects + i : NULL}, sizeof(struct task));
	return NULL;
}

THREAD(take_tasks) {
	struct task task;
	for (int i = 0; i < EACH; i++)
		CHECK(read(channel.in, &task, sizeof task) == sizeof task && task.object == (task.index % 2 ? objects + task.index : NULL));
	return NULL;
}

static void race_threads(void) {
	pthread_t threads[2 * PARTIES];
	for (int i = 0; i < COUNT(threads); i++)
		threads[i] = spawn(i < PARTIES ? take_tasks : post_tasks, 0);
	for (int i = 0; i < COUNT(threads); i++)
		join(threads[i]);
}

CASE(threads) {
	channel = make_pipe();
	race_threads();
}

CASE(threads_with_datagrams) {
	channel = make_pair(SOCK_DGRAM);
	race_threads();
}

static void post_in_child(void) { post_tasks(NULL); }
static void take_in_child(void) { take_tasks(NULL); }

CASE(processes) {
	pid_t children[2 * PARTIES];
	channel = make_pair(SOCK_STREAM);
	OK(setsockopt(channel.out, SOL_SOCKET, SO_SNDBUF, &(int){1}, sizeof(int))); // so that writers wait
	for (int i = 0; i < COUNT(children); i++)
		children[i] = start_child(i < PARTIES ? post_in_child : take_in_child);
	for (int i = 0; i < COUNT(children); i++)
		OK(status_of(children[i]));
}

THREAD(wait_for_all) {
	char *got[40];
	CHECK(recv(channel.in, got, sizeof got, MSG_WAITALL) == sizeof got);
	for (int i = 0; i < COUNT(got); i++)
		CHECK(got[i] == (i ? objects + i : NULL));
	return NULL;
}

CASE(wait_all) {
	channel = make_pair(SOCK_STREAM);
	pthread_t reader = spawn(wait_for_all, 0);
	put(channel.out, &(char *){NULL}, sizeof(char *));
	for (int i = 1; i < 40; i++)
		put_pointer(channel.out, i);
	join(reader);
}

static void write_many(void) { put(channel.out, many, 1 << 20); }

HANDLER(ignore) {}

// While one writer waits for room, others fail or are interrupted as they are natively. Then it is killed.
CASE(full_channel) {
	static char got[1 << 16];
	fill_many();
	channel = make_pipe();
	pid_t child = start_child(write_many);
	while (poll(&(struct pollfd){.fd = channel.out, .events = POLLOUT}, 1, 0))
		await_input(channel.in);
	CHECK(write(reopen(channel.out, O_WRONLY | O_NONBLOCK), "x", 1) == -1 && errno == EAGAIN);
	handle(SIGURG, ignore, 0);
	timer_t timer;
	struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGURG, ._sigev_un._tid = gettid()};
	OK(timer_create(CLOCK_MONOTONIC, &event, &timer));
	OK(timer_settime(timer, 0, &(struct itimerspec){{0, 50000000}, {0, 50000000}}, NULL));
	CHECK(write(channel.out, "x", 1) == -1 && errno == EINTR);
	OK(timer_delete(timer));
	OK(kill(child, SIGKILL));
	status_of(child);
	get(channel.in, got, sizeof got);
	CHECK(!memcmp(got, many, sizeof got));
	memset(many, 0, sizeof got);
	put(channel.out, many, sizeof got);
	get(channel.in, got, sizeof got);
	CHECK(!memcmp(got, many, sizeof got));
}

CASE(after_exec) {
	channel = make_pipe();
	put_pointer(channel.out, 0);
	CHECK(dup2(channel.in, STDIN_FILENO) == STDIN_FILENO);
	close(channel.out);
	execlp("wc", "wc", "-c", NULL);
	CHECK(0);
}

CASE(passed_inside) {
	struct channel carrier = make_pair(SOCK_STREAM);
	channel = make_pipe();
	put_pointer(channel.out, 1);
	put_pointer(carrier.out, 2);
	pass(carrier.out, channel.in);
	close(channel.in);
	expect_pointer(carrier.in, 2);
	expect_pointer(accept_passed(carrier.in), 1);
}

CASE(written_on_its_way) {
	struct channel carrier = make_pair(SOCK_STREAM);
	channel = make_pair(SOCK_STREAM);
	pass(carrier.out, channel.in);
	close(channel.in);
	for (int i = 0; i < 3; i++)
		put_pointer(channel.out, i);
	channel.in = accept_passed(carrier.in);
	for (int i = 0; i < 3; i++)
		expect_pointer(channel.in, i);
}

CASE(shut_down) {
	block(SIGPIPE);
	channel = make_pair(SOCK_SEQPACKET);
	put_pointer(channel.out, 1);
	OK(shutdown(channel.out, SHUT_WR));
	CHECK(write(channel.out, &(char *){objects}, sizeof(char *)) == -1 && errno == EPIPE);
	expect_pointer(channel.in, 1);
}

CASE(reopened) {
	channel = make_pipe();
	put_pointer(reopen(channel.out, O_WRONLY), 1);
	expect_pointer(reopen(channel.in, O_RDONLY), 1);
}

CASE(spliced_in_between) {
	struct channel other = make_pipe();
	char text[5];
	channel = make_pipe();
	put(other.out, "plain", 5);
	put_pointer(channel.out, 1);
	CHECK(splice(other.in, NULL, channel.out, NULL, 5, 0) == 5);
	put_pointer(channel.out, 2);
	expect_pointer(channel.in, 1);
	get(channel.in, text, 5);
	expect_pointer(channel.in, 2);
	// Once they have been read, the pipe is as any other.
	put(channel.out, "plain", 5);
	CHECK(splice(channel.in, NULL, STDOUT_FILENO, NULL, 5, 0) == 5 || errno == EINVAL);
}

// Together these are more than tandem keeps at once.
CASE(never_read) {
	for (int i = 0; i < 1 << 17; i++)
		many[i] = i % 512 == 0 || i % 512 == 511 ? objects : NULL;
	channel = make_pipe();
	put_pointer(channel.out, 1);
	for (int i = 0; i < 50; i++) {
		struct channel dropped = make_pipe();
		CHECK(fcntl(dropped.out, F_SETPIPE_SZ, 1 << 20) > 0);
		put(dropped.out, many, 1 << 20);
		close(dropped.in);
		close(dropped.out);
	}
	expect_pointer(channel.in, 1);
}

CASE(no_reader) {
	block(SIGPIPE);
	channel = make_pair(SOCK_STREAM);
	close(channel.in);
	CHECK(write(channel.out, &(char *){objects}, sizeof(char *)) == -1 && errno == EPIPE);
}

int main(int argc, char **argv) { return run_or_list(argc, argv); }
