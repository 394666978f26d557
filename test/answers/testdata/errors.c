// Calls that tandem emulates, or that the monitor makes, fail and succeed as the kernel's do.
#include "answers.h"

#include <linux/futex.h>

CASE(unknown_call) { FAILS(syscall(-1), ENOSYS); }

CASE(remap_unmapped) {
	char *pages = map_pages(4, PROT_READ);
	OK(munmap(pages, PAGE) || mprotect(pages + 2 * PAGE, PAGE, PROT_NONE));
	FAILS(mremap(pages, PAGE, 2 * PAGE, 0), EFAULT);
	FAILS(mremap(pages + PAGE, 2 * PAGE, 3 * PAGE, 0), EFAULT);
	FAILS(mremap(pages + PAGE, PAGE, 2 * PAGE, 0), ENOMEM);
}

// As musl does, to find how large it is.
CASE(remap_down_the_stack) {
	char *page = (char *)((uintptr_t)&page & -PAGE);
	while (mremap(page -= PAGE, PAGE, 2 * PAGE, 0) == MAP_FAILED && errno == ENOMEM)
		continue;
	CHECK(errno == EFAULT);
}

CASE(validated_mapping) {
	close(file_of(PAGE, 'x'));
	int fd = open("file", O_RDONLY);
	char *mapped = mmap(NULL, PAGE, PROT_READ, MAP_SHARED_VALIDATE, fd, 0);
	CHECK(mapped != MAP_FAILED && *mapped == 'x');
	FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED_VALIDATE | 0x200000, fd, 0), EOPNOTSUPP);
}

CASE(leased_mapping) {
	int fd = file_of(PAGE, 'x');
	OK(fcntl(fd, F_SETLEASE, F_WRLCK));
	char *mapped = mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, fd, 0);
	CHECK(mapped != MAP_FAILED && *mapped == 'x' && fcntl(fd, F_GETLEASE) == F_WRLCK);
	OK(fcntl(fd, F_SETLEASE, F_UNLCK) || fcntl(fd, F_SETLEASE, F_WRLCK));
}

THREAD(lock_once) {
	static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
	OK(pthread_mutex_lock(&mutex) || pthread_mutex_unlock(&mutex));
	return NULL;
}

static void lock_all(int flags) {
	enum { LIMIT = 6 << 20 };
	pthread_attr_t small;
	pthread_t thread;
	OK(setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){LIMIT, LIMIT}));
	give_up_root();
	if (is_hot && flags & MCL_CURRENT) {
		FAILS(mlockall(flags), ENOMEM); // The other thread's stack is too large.
		return;
	}
	OK(mlockall(flags) || pthread_attr_init(&small) || pthread_attr_setstacksize(&small, 1 << 16));
	OK(pthread_create(&thread, &small, lock_once, NULL));
	join(thread);
	FAILS(mmap(NULL, LIMIT, RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), EAGAIN);
	OK(munlockall());
	map_pages(LIMIT / PAGE, RW);
}

CASE(thread_in_locked_future) { lock_all(MCL_FUTURE); }
CASE(thread_in_locked_memory) { lock_all(MCL_CURRENT | MCL_FUTURE); }

CASE(read_only_mutex) { FAILS(syscall(SYS_futex, map_pages(1, PROT_READ), FUTEX_LOCK_PI_PRIVATE, 0, NULL), EFAULT); }

CASE(write_drops_set_id) {
	struct stat status;
	int fd = file_of(10, 'x');
	OK(fchmod(fd, 04777));
	give_up_root();
	warm_up();
	CHECK(write(fd, "y", 1) == 1 && fstat(fd, &status) == 0 && !(status.st_mode & S_ISUID));
}

static void limit_parent(void) { OK(prlimit(getppid(), RLIMIT_FSIZE, &(struct rlimit){700, 700}, NULL)); }

CASE(size_limit_of_another) {
	int fd = file_of(10, 'x');
	signal(SIGXFSZ, SIG_IGN);
	for (int i = 10; i < 600; i++)
		CHECK(write(fd, "y", 1) == 1);
	OK(status_of(start_child(limit_parent)));
	for (int i = 600; i < 700; i++)
		CHECK(write(fd, "y", 1) == 1);
	FAILS(write(fd, "y", 1), EFBIG);
}

// The file system decides, so the results are printed.
CASE(misaligned_direct) {
	close(file_of(4 * PAGE, 'x'));
	int fd = open("file", O_RDWR | O_DIRECT);
	char *pages = map_pages(3, RW);
	warm_up();
	for (int offset = 0; offset < 2; offset++)
		dprintf(STDOUT_FILENO, "%zd %zd\n", pread(fd, pages + offset, PAGE, 0), pwrite(fd, pages + offset, PAGE, 0));
}

static int ends[2];

static void send_more(void) { CHECK(usleep(20000) == 0 && write(ends[0], "345678", 6) == 6); }

CASE(low_water) {
	char bytes[8];
	connect_pair(ends);
	OK(setsockopt(ends[1], SOL_SOCKET, SO_RCVLOWAT, &(int){6}, sizeof(int)));
	CHECK(write(ends[0], "12", 2) == 2);
	pid_t child = start_child(send_more);
	warm_up();
	CHECK(read(ends[1], bytes, sizeof bytes) >= 6 && status_of(child) == 0);
}

CASE(partly_unwritable) {
	int fd = file_of(3 * PAGE, 'x');
	char *pages = map_pages(3, RW), rest[PAGE];
	OK(mprotect(pages + PAGE, PAGE, PROT_READ) || lseek(fd, 0, SEEK_SET) || pipe(ends));
	CHECK(write(ends[1], memset(rest, 'y', 64), 64) == 64);
	warm_up();
	CHECK(read(fd, pages, 3 * PAGE) == PAGE && pages[PAGE - 1] == 'x' && lseek(fd, 0, SEEK_CUR) == PAGE);
	FAILS(read(ends[0], pages + PAGE - 32, 64), EFAULT);
	CHECK(read(ends[0], rest, sizeof rest) == 64);
}

THREAD(drain) {
	char bytes[PAGE];
	// Once the other thread has begun to close its end, that has no descriptor.
	while (fcntl(ends[0], F_GETFD) >= 0)
		usleep(1000);
	while (read(ends[1], bytes, sizeof bytes) > 0)
		continue;
	return NULL;
}

CASE(lingering_close) {
	static char bytes[PAGE];
	connect_pair(ends);
	pthread_t reader = spawn(drain, 0);
	OK(setsockopt(ends[0], SOL_SOCKET, SO_LINGER, &(struct linger){1, 3600}, sizeof(struct linger)));
	while (send(ends[0], bytes, sizeof bytes, MSG_DONTWAIT) > 0)
		continue;
	OK(close(ends[0]));
	join(reader);
}
