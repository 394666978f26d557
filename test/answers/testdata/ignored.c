// A signal that the program ignores changes nothing, though tracing lets it in.
#include "answers.h"

#include <stdatomic.h>
#include <sys/sendfile.h>

enum { LARGE = 1 << 20, PARTS = 4 };

static int ends[2];
static pid_t pest, caller;
static char bytes[LARGE];
static int interval_us = 500;

static void keep_signalling(void) {
	while (syscall(SYS_tgkill, caller, caller, SIGWINCH) == 0)
		usleep(interval_us);
}

static void pester(void) {
	caller = getpid();
	pest = start_child(keep_signalling);
}

static void stop_pest(void) { CHECK(kill(pest, SIGKILL) == 0 && status_of(pest) == SIGKILL); }

static void read_slowly(void) {
	OK(close(ends[1]));
	for (int reads = 0; read(ends[0], bytes, LARGE / 8) > 0; reads++)
		usleep(reads < 8 ? 3000 : 0);
}

static void write_slowly(void) {
	for (int i = 0; i < PARTS; i++)
		CHECK(usleep(3000) == 0 && write(ends[1], "12345678", 8) == 8);
}

// Runs a transfer, with a process at the other end.
static void with_peer(int type, void (*peer)(void), long (*transfer)(void), long wanted) {
	OK(socketpair(AF_UNIX, type, 0, ends));
	pid_t other = start_child(peer);
	interval_us = 1; // Some then come just as the call begins.
	pester();
	CHECK(transfer() == wanted);
	stop_pest();
	OK(close(ends[1]) || status_of(other));
}

static struct iovec halves[] = {{bytes, LARGE / 2}, {bytes + LARGE / 2, LARGE / 2}};
static struct mmsghdr batch[PARTS];

static struct mmsghdr *batch_of(struct iovec *vector) {
	for (int i = 0; i < PARTS; i++)
		batch[i].msg_hdr = (struct msghdr){.msg_iov = vector, .msg_iovlen = 1};
	return batch;
}

static long write_vector(void) { return writev(ends[1], halves, 2); }
static long send_message(void) { return sendmsg(ends[1], &(struct msghdr){.msg_iov = halves, .msg_iovlen = 2}, 0); }
static long send_batch(void) { return sendmmsg(ends[1], batch_of(halves), PARTS, 0) * batch[PARTS - 1].msg_len; }
static long send_file(void) { return sendfile(ends[1], file_of(LARGE, 'x'), &(off_t){0}, LARGE); }
static long receive_all(void) { return recv(ends[0], bytes, 8 * PARTS, MSG_WAITALL); }
static long receive_batch(void) { return recvmmsg(ends[0], batch_of(halves), PARTS, 0, NULL); }

CASE(writev) { with_peer(SOCK_STREAM, read_slowly, write_vector, LARGE); }
CASE(sendmsg) { with_peer(SOCK_STREAM, read_slowly, send_message, LARGE); }
CASE(sendmmsg) { with_peer(SOCK_STREAM, read_slowly, send_batch, PARTS * LARGE / 2); }
CASE(sendfile) { with_peer(SOCK_STREAM, read_slowly, send_file, LARGE); }
CASE(wait_all) { with_peer(SOCK_STREAM, write_slowly, receive_all, 8 * PARTS); }
CASE(recvmmsg) { with_peer(SOCK_DGRAM, write_slowly, receive_batch, PARTS); }

// A listener whose queue is full leaves a connection waiting.
CASE(connect) {
	int listener = socket(AF_INET, SOCK_STREAM, 0), late = socket(AF_INET, SOCK_STREAM, 0);
	struct sockaddr_in address = loopback_of(listener);
	OK(listen(listener, 0) || connect(socket(AF_INET, SOCK_STREAM, 0), (void *)&address, sizeof address));
	OK(setsockopt(late, SOL_SOCKET, SO_SNDTIMEO, &(struct timeval){0, 30000}, sizeof(struct timeval)));
	pester();
	FAILS(connect(late, (void *)&address, sizeof address), EINPROGRESS);
	stop_pest();
}

static atomic_bool is_sleeping;

HANDLER(wake) {}

THREAD(interrupt_later) {
	while (!is_sleeping)
		usleep(1000);
	// It may have yet to begin its sleep.
	for (usleep(100000); is_sleeping; usleep(100000))
		OK(pthread_kill((pthread_t)argument, SIGUSR1));
	return NULL;
}

// The time that is left shows whether the sleep has begun again.
CASE(time_left) {
	struct timespec left;
	handle(SIGUSR1, wake, 0);
	pthread_t other = spawn(interrupt_later, pthread_self());
	long slept = 0;
	for (int i = 0; i < 5 && slept < 50000000; i++) {
		is_sleeping = true;
		FAILS(nanosleep(&(struct timespec){3600, 0}, &left), EINTR);
		slept = (3600 - left.tv_sec) * 1000000000L - left.tv_nsec;
	}
	is_sleeping = false;
	join(other);
	CHECK(slept >= 50000000);
}

THREAD(heed_later) {
	usleep(20000);
	handle(SIGWINCH, wake, 0);
	while (is_sleeping)
		pthread_kill((pthread_t)argument, SIGWINCH), usleep(1000);
	return NULL;
}

CASE(heeded_later) {
	OK(pipe(ends));
	is_sleeping = true;
	pthread_t other = spawn(heed_later, pthread_self());
	FAILS(readv(ends[0], halves, 2), EINTR);
	is_sleeping = false;
	join(other);
}
