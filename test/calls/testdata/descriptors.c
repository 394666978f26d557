// Reading, writing and controlling open descriptors.
#include "stale.h"

#include <sys/file.h>
#include <sys/uio.h>

enum { SYS_cachestat_ = 451, F_DUPFD_QUERY_ = 1027, F_CREATED_QUERY_ = 1028 };

static void reads_and_writes(void)
{
	int fd = new_file("plain", "");
	struct iovec parts[] = {{given("ab", 2), 2}, {NULL, 0}, {given("c", 1), 1}};
	EQ(sys(write, fd, given("012", 3), 3L), 3);
	EQ(sys(writev, fd, parts, 3), 3);
	EQ(sys(pwritev, fd, parts, 1, 6L), 2);
	EQ(sys(pwritev2, fd, parts + 2, 1, 8L, stale(), 0), 1);
	EQ(sys(lseek, fd, 1L, SEEK_SET), 1);
	EQ(sys(read, fd, room(), 100L), 8);
	WROTE_TEXT("12abcabc");
	EQ(sys(pread64, fd, room(), 100L, 7L), 2);
	WROTE_TEXT("bc");

	struct iovec rooms[] = {{room_bytes, 2}, {room_bytes + 2, 50}, {room_bytes + 100, 50}};
	EQ(sys(lseek, fd, 4L, SEEK_SET), 4);
	room();
	EQ(sys(readv, fd, rooms, 3), 5);
	WROTE_TEXT("bcabc");
	room();
	EQ(sys(preadv, fd, rooms, 3, 8L), 1);
	WROTE_TEXT("c");
	room();
	EQ(sys(preadv2, fd, rooms, 3, 6L, stale(), 0), 3);
	WROTE_TEXT("abc");
}

static void buffers_at_an_edge(void)
{
	int fd = new_file("edge", "0123456789");
	char *edge = new_pages(2) + PAGE;
	OK(sys(mprotect, edge, PAGE, (long)PROT_NONE));
	EQ(sys(read, fd, edge - 10, 100L), 10);
	agree(edge - 10, 10);
	EQ(sys(pread64, fd, edge, 5L, 0L), -EFAULT);
	EQ(sys(write, fd, edge, 5L), -EFAULT);
	EQ(sys(write, fd, edge - 10, 10L), 10);
	OK(sys(access, strcpy(edge - sizeof "edge", "edge"), F_OK));
	edge[-1] = 'x';
	EQ(sys(access, edge - 5, F_OK), -EFAULT);
}

static void large_buffers(void)
{
	long size = 300 * PAGE + 5;
	char *sent = new_pages(301), *received = soil(new_pages(301), 301 * PAGE);
	for (long i = 0; i < size; i++)
		sent[i] = i % 251;
	soil(sent + size, 100);
	int fd = new_file("large", "");
	EQ(sys(write, fd, sent, size), size);
	EQ(sys(pread64, fd, received, 301 * PAGE, 0L), size);
	CHECK(memcmp(sent, received, size) == 0 && untouched(received + size, 100));
}

static void transfers(void)
{
	int from = new_file("from", "0123456789"), to = new_file("to", ""), first[2], second[2];
	OK(sys(pipe, first));
	OK(sys(pipe2, second, O_CLOEXEC));
	long *source = GIVEN(long, 1), *target = GIVEN(long, 0);
	EQ(sys(sendfile, first[1], from, source, 2L), 2);
	EQ(sys(splice, from, source, first[1], NULL, 2L, 0), 2);
	EQ(sys(tee, first[0], second[1], 10L, 0), 4);
	EQ(sys(splice, second[0], NULL, to, target, 10L, 0), 4);
	EQ(sys(copy_file_range, from, source, to, target, 3L, 0), 3);
	CHECK(*source == 8 && *target == 7);
	EQ(sys(read, to, room(), 100L), 7);
	WROTE_TEXT("1234567");
	OK(sys(fcntl, first[0], F_SETPIPE_SZ, 8192));
	EQ(sys(fcntl, first[0], F_GETPIPE_SZ), 8192);
}

static void storage(void)
{
	int fd = new_file("stored", "abc");
	OK(sys(ftruncate, fd, 2L));
	MAY(sys(fallocate, fd, 0, 0L, 100L), EOPNOTSUPP);
	OK(sys(fadvise64, fd, 0L, 10L, POSIX_FADV_NORMAL));
	OK(sys(readahead, fd, 0L, 10L));
	OK(sys(sync_file_range, fd, 0L, 10L, SYNC_FILE_RANGE_WRITE));
	OK(sys(fsync, fd));
	OK(sys(fdatasync, fd));
	OK(sys(syncfs, fd));
	OK(sys(sync));
	if (MAY(sys(cachestat_, fd, NO_TIME, room(), 0), ENOSYS))
		WROTE(40);
}

static void duplicates(void)
{
	int fd = OK(sys(memfd_create, TEXT("memory"), MFD_ALLOW_SEALING));
	OK(sys(close, (int)OK(sys(dup, fd))));
	EQ(sys(dup2, fd, 50), 50);
	EQ(sys(dup3, fd, 51, O_CLOEXEC), 51);
	EQ(sys(fcntl, fd, F_DUPFD, 50), 52);
	EQ(sys(fcntl, fd, F_DUPFD_CLOEXEC, 50), 53);
	MAY(sys(fcntl, fd, F_DUPFD_QUERY_, 50), EINVAL);
	MAY(sys(fcntl, fd, F_CREATED_QUERY_), EINVAL);
	OK(sys(close_range, 50, 53, 0));
	EQ(sys(fcntl, 52, F_GETFD), -EBADF);
	OK(sys(fcntl, fd, F_SETFD, FD_CLOEXEC));
	EQ(sys(fcntl, fd, F_GETFD), FD_CLOEXEC);
	OK(sys(fcntl, fd, F_SETFL, O_APPEND));
	CHECK(sys(fcntl, fd, F_GETFL) & O_APPEND);
	OK(sys(fcntl, fd, F_ADD_SEALS, F_SEAL_GROW));
	CHECK(sys(fcntl, fd, F_GET_SEALS) & F_SEAL_GROW);
	MAY(sys(fcntl, fd, F_SET_RW_HINT, GIVEN(long, RWH_WRITE_LIFE_SHORT)), EINVAL);
	if (MAY(sys(fcntl, fd, F_GET_RW_HINT, room()), EINVAL))
		WROTE(8);
}

static struct flock *lock_at(long start, bool description)
{
	struct flock *lock = room();
	lock->l_type = F_WRLCK, lock->l_whence = SEEK_SET, lock->l_start = start, lock->l_len = 1;
	if (description)
		lock->l_pid = 0;
	return lock;
}

static void locks(void)
{
	int fd = new_file("locked", ""), other = OK(sys(open, "locked", O_RDWR));
	OK(sys(flock, fd, LOCK_EX));
	EQ(sys(flock, other, LOCK_EX | LOCK_NB), -EAGAIN);
	OK(sys(fcntl, fd, F_SETLK, lock_at(0, false)));
	OK(sys(fcntl, fd, F_SETLKW, lock_at(1, false)));
	OK(sys(fcntl, fd, F_OFD_SETLK, lock_at(4, true)));
	OK(sys(fcntl, fd, F_OFD_SETLKW, lock_at(5, true)));
	struct flock *found = got();
	OK(sys(fcntl, other, F_GETLK, lock_at(5, false)));
	CHECK(found->l_start == 4 && found->l_len == 2 && found->l_pid == -1 && untouched(room_bytes + 4, 4));
	OK(sys(fcntl, other, F_GETLK, lock_at(9, false)));
	CHECK(found->l_type == F_UNLCK && untouched(&found->l_pid, 8));
	OK(sys(fcntl, other, F_OFD_GETLK, lock_at(1, true)));
	CHECK(found->l_start == 0 && found->l_pid == getpid());
}

static void notices(void)
{
	int fd = new_file("owned", "");
	OK(sys(fcntl, fd, F_SETOWN, getpid()));
	EQ(sys(fcntl, fd, F_GETOWN), getpid());
	OK(sys(fcntl, fd, F_SETOWN_EX, GIVEN(struct f_owner_ex, F_OWNER_TID, gettid())));
	OK(sys(fcntl, fd, F_GETOWN_EX, room()));
	WROTE(sizeof(struct f_owner_ex));
	OK(sys(fcntl, fd, F_SETSIG, SIGURG));
	EQ(sys(fcntl, fd, F_GETSIG), SIGURG);
	EQ(sys(fcntl, fd, F_GETLEASE), F_UNLCK);
	MAY(sys(fcntl, fd, F_SETLEASE, F_WRLCK), EINVAL, EAGAIN);
	MAY(sys(fcntl, (int)OK(sys(open, ".", O_RDONLY)), F_NOTIFY, 0), EINVAL);
}

int main(void)
{
	reads_and_writes();
	buffers_at_an_edge();
	large_buffers();
	transfers();
	storage();
	duplicates();
	locks();
	notices();
}
