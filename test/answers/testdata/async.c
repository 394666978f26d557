// Native asynchronous requests.
#include "answers.h"

#include <linux/aio_abi.h>
#include <sys/eventfd.h>

static aio_context_t context;
static struct io_event events[4];

static long submit(int count, struct iocb **requests) { return syscall(SYS_io_submit, context, count, requests); }
static long collect(long least, struct timespec *limit) { return syscall(SYS_io_getevents, context, least, COUNT(events), events, limit); }

static struct iocb request(int op, int fd, const void *buffer, size_t count, off_t offset) {
	return (struct iocb){.aio_data = (uintptr_t)buffer, .aio_lio_opcode = op, .aio_fildes = fd, .aio_buf = (uintptr_t)buffer, .aio_nbytes = count, .aio_offset = offset};
}

CASE(transfers) {
	char got[4] = "", other[2];
	uint64_t count;
	int fd = file_of(PAGE, 'x'), counter = eventfd(0, 0);
	struct iovec parts[] = {{got, 3}, {other, 2}};
	struct iocb writing = request(IOCB_CMD_PWRITE, fd, "ab", 2, 1), reading = request(IOCB_CMD_PREADV, fd, parts, 2, 0), syncing = request(IOCB_CMD_FDSYNC, fd, NULL, 0, 0);
	reading.aio_flags = IOCB_FLAG_RESFD, reading.aio_resfd = counter;
	OK(syscall(SYS_io_setup, 4, &context));
	CHECK(submit(2, (struct iocb *[]){&writing, &reading}) == 2 && read(counter, &count, 8) == 8 && count == 1 && collect(2, NULL) == 2);
	CHECK(equal(got, "xab") && events[0].obj == (uintptr_t)&writing && events[0].res == 2 && events[1].data == (uintptr_t)parts && events[1].res == 5);
	CHECK(submit(1, (struct iocb *[]){&syncing}) == 1 && collect(1, NULL) == 1 && events[0].res == 0);
	OK(collect(1, &(struct timespec){0, 1000000}) || syscall(SYS_io_destroy, context));
	FAILS(collect(0, NULL), EINVAL);
}

CASE(mistakes) {
	int fd = file_of(PAGE, 'x');
	struct iocb good = request(IOCB_CMD_PWRITE, fd, "ab", 2, 0), closed = request(IOCB_CMD_PREAD, 99, &good, 2, 0), unknown = request(99, fd, NULL, 0, 0);
	FAILS(syscall(SYS_io_setup, 0, &context), EINVAL);
	FAILS(syscall(SYS_io_setup, 1, NULL), EFAULT);
	OK(syscall(SYS_io_setup, 4, &context));
	FAILS(syscall(SYS_io_setup, 4, &context), EINVAL);
	FAILS(submit(1, (struct iocb *[]){&closed}), EBADF);
	FAILS(submit(1, (struct iocb *[]){&unknown}), EINVAL);
	FAILS(submit(1, (struct iocb *[]){NULL}), EFAULT);
	CHECK(submit(2, (struct iocb *[]){&good, &closed}) == 1);
	FAILS(syscall(SYS_io_cancel, context, &good, events), EINVAL);
	FAILS(collect(5, NULL), EINVAL);
}

THREAD(collect_often) {
	for (int got = 0, more; got < 50; got += more)
		CHECK((more = collect(1, NULL)) > 0);
	return NULL;
}

CASE(another_thread_waits) {
	struct iocb writing = request(IOCB_CMD_PWRITE, file_of(PAGE, 'x'), "ab", 2, 0);
	OK(syscall(SYS_io_setup, 64, &context));
	pthread_t collector = spawn(collect_often, 0);
	for (int i = 0; i < 50; i++)
		CHECK(submit(1, (struct iocb *[]){&writing}) == 1);
	join(collector);
}

HANDLER(wake) {}

CASE(interrupted_wait) {
	timer_t timer;
	handle(SIGALRM, wake, SA_RESTART);
	OK(syscall(SYS_io_setup, 4, &context));
	OK(timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGALRM, ._sigev_un._tid = gettid()}, &timer));
	OK(timer_settime(timer, 0, &(struct itimerspec){{0, 5000000}, {0, 5000000}}, NULL));
	FAILS(collect(1, NULL), EINTR);
}
