// Paths, folders and the attributes of files.
#include "stale.h"

#include <dirent.h>
#include <linux/openat2.h>
#include <sys/fanotify.h>
#include <sys/inotify.h>
#include <sys/statfs.h>
#include <sys/time.h>
#include <utime.h>

enum {
	SYS_fchmodat2_ = 452,
	SYS_setxattrat_ = 463,
	SYS_getxattrat_,
	SYS_listxattrat_,
	SYS_removexattrat_,
	SYS_file_getattr_ = 468,
	SYS_file_setattr_,
};

static void names(void)
{
	OK(sys(umask, 022));
	EQ(sys(umask, 077), 022);
	OK(sys(creat, TEXT("a"), 0600));
	OK(sys(open, TEXT("a"), O_RDONLY));
	OK(sys(openat, AT_FDCWD, TEXT("."), O_RDONLY | O_DIRECTORY));
	MAY(sys(openat, AT_FDCWD, TEXT("."), O_RDWR | O_TMPFILE, 0600), EOPNOTSUPP);
	OK(sys(openat2, AT_FDCWD, TEXT("a"), GIVEN(struct open_how, .flags = O_RDONLY), sizeof(struct open_how)));
	OK(sys(truncate, TEXT("a"), 7L));
	OK(sys(link, TEXT("a"), TEXT("b")));
	OK(sys(linkat, AT_FDCWD, TEXT("b"), AT_FDCWD, TEXT("c"), 0));
	OK(sys(rename, TEXT("c"), TEXT("d")));
	OK(sys(renameat, AT_FDCWD, TEXT("d"), AT_FDCWD, TEXT("e")));
	EQ(sys(renameat2, AT_FDCWD, TEXT("e"), AT_FDCWD, TEXT("a"), RENAME_NOREPLACE), -EEXIST);
	OK(sys(unlink, TEXT("b")));
	OK(sys(unlinkat, AT_FDCWD, TEXT("e"), 0));
	OK(sys(mknod, TEXT("fifo"), S_IFIFO | 0600));
	OK(sys(mknodat, AT_FDCWD, TEXT("regular"), S_IFREG | 0600));
	OK(sys(symlink, TEXT("target"), TEXT("link")));
	OK(sys(symlinkat, TEXT("other"), AT_FDCWD, TEXT("link2")));
	EQ(sys(readlink, TEXT("link"), room(), 100), 6);
	WROTE_TEXT("target");
	EQ(sys(readlinkat, AT_FDCWD, TEXT("link2"), room(), 3), 3);
	WROTE_TEXT("oth");
}

static void folders(void)
{
	int home = OK(sys(open, ".", O_RDONLY));
	OK(sys(mkdir, TEXT("outer"), 0700));
	OK(sys(mkdirat, home, TEXT("outer/inner"), 0700));
	OK(sys(chdir, TEXT("outer")));
	WROTE(OK(sys(getcwd, room(), ROOM_SIZE)));
	CHECK(strcmp(strrchr(room_bytes, '/'), "/outer") == 0);
	EACH(call, long, SYS_getdents, SYS_getdents64) {
		long size = OK(SYS_N(*call, (int)OK(sys(open, ".", O_RDONLY)), room(), (int)ROOM_SIZE));
		CHECK(memmem(room_bytes, size, "inner", 6) && untouched(room_bytes + size, 64));
	}
	OK(sys(rmdir, TEXT("inner")));
	OK(sys(fchdir, home));
}

static void status(void)
{
	int fd = new_file("status", "12345");
	EACH(call, long, SYS_stat, SYS_lstat) {
		OK(SYS_N(*call, TEXT("status"), room()));
		WROTE(sizeof(struct stat));
	}
	OK(sys(fstat, fd, room()));
	WROTE(sizeof(struct stat));
	OK(sys(newfstatat, AT_FDCWD, TEXT("status"), room(), 0));
	WROTE(sizeof(struct stat));
	EQ(GOT(struct stat).st_size, 5);
	EQ(sys(stat, TEXT("missing"), room()), -ENOENT);
	WROTE(0);
	OK(sys(statx, fd, TEXT(""), AT_EMPTY_PATH, STATX_BASIC_STATS, room()));
	WROTE(sizeof(struct statx));
	OK(sys(statfs, TEXT("."), room()));
	WROTE(sizeof(struct statfs));
	OK(sys(fstatfs, fd, room()));
	WROTE(sizeof(struct statfs));
	OK(sys(access, TEXT("status"), R_OK));
	EQ(sys(faccessat, AT_FDCWD, TEXT("status"), X_OK), -EACCES);
	OK(sys(faccessat2, AT_FDCWD, TEXT("status"), W_OK, AT_EACCESS));
	if (MAY(sys(file_getattr_, AT_FDCWD, TEXT("status"), room(), 24L, 0), ENOSYS, EOPNOTSUPP))
		WROTE(24);
	MAY(sys(file_setattr_, AT_FDCWD, TEXT("status"), given((long[3]){0}, 24), 24L, 0), ENOSYS, EOPNOTSUPP);
}

static void owners_and_times(void)
{
	int fd = new_file("owned", "");
	OK(sys(chmod, TEXT("owned"), (int)stale() << 16 | 0640));
	OK(sys(fchmod, fd, 0600));
	OK(sys(fchmodat, AT_FDCWD, TEXT("owned"), 0604));
	MAY(sys(fchmodat2_, AT_FDCWD, TEXT("owned"), 0604, 0), ENOSYS);
	OK(sys(chown, TEXT("owned"), getuid(), -1));
	OK(sys(lchown, TEXT("owned"), -1, getgid()));
	OK(sys(fchown, fd, -1, -1));
	OK(sys(fchownat, AT_FDCWD, TEXT("owned"), -1, -1, 0));
	struct timeval times[] = {{3, 0}, {4, 0}};
	OK(sys(utime, TEXT("owned"), GIVEN(struct utimbuf, 1, 2)));
	OK(sys(utimes, TEXT("owned"), given(times, sizeof times)));
	OK(sys(futimesat, AT_FDCWD, TEXT("owned"), given(times, sizeof times)));
	OK(sys(utimensat, fd, NULL, ((struct timespec[]){{stale(), UTIME_NOW}, {stale(), UTIME_OMIT}}), 0));
	OK(sys(fstat, fd, room()));
	CHECK(GOT(struct stat).st_mtime == 4 && GOT(struct stat).st_mode == (S_IFREG | 0604));
}

// The three forms of each xattr call have consecutive numbers: by path, not following
// links, and by descriptor.
static void attributes(void)
{
	int fd = new_file("marked", "");
	for (long form = 0; form < 3; form++) {
		long file = form == 2 ? narrow(fd) : (long)"marked";
		bool set = MAY(SYS_N(SYS_setxattr + form, file, TEXT("user.a"), given("xyz", 3), 3L, 0), EOPNOTSUPP);
		if (MAY(SYS_N(SYS_getxattr + form, file, TEXT("user.a"), room(), 100L), EOPNOTSUPP))
			WROTE_TEXT("xyz");
		EQ(SYS_N(SYS_getxattr + form, file, TEXT("user.a"), room(), 0L), set ? 3 : -EOPNOTSUPP);
		WROTE(0);
		WROTE(OK(SYS_N(SYS_listxattr + form, file, room(), ROOM_SIZE)));
		MAY(SYS_N(SYS_removexattr + form, file, TEXT("user.a")), EOPNOTSUPP);
	}
}

static void attributes_at(void)
{
	struct xattr_args { void *value; unsigned size, flags; };
	MAY(sys(setxattrat_, AT_FDCWD, "marked", 0, TEXT("user.a"), GIVEN(struct xattr_args, given("pq", 2), 2, 0), 16L),
	    ENOSYS, EOPNOTSUPP);
	if (MAY(sys(getxattrat_, AT_FDCWD, "marked", 0, "user.a", GIVEN(struct xattr_args, room(), 9, 0), 16L), ENOSYS, EOPNOTSUPP))
		WROTE_TEXT("pq");
	long size = sys(listxattrat_, AT_FDCWD, "marked", 0, room(), ROOM_SIZE);
	if (MAY(size, ENOSYS))
		WROTE(size);
	MAY(sys(removexattrat_, AT_FDCWD, "marked", 0, TEXT("user.a")), ENOSYS, EOPNOTSUPP);
}

static void watches(void)
{
	OK(sys(inotify_init));
	int fd = OK(sys(inotify_init1, IN_NONBLOCK)), watch = OK(sys(inotify_add_watch, fd, TEXT("."), IN_CREATE));
	new_file("watched", "");
	WROTE(OK(sys(read, fd, room(), ROOM_SIZE)));
	CHECK(strcmp(GOT(struct inotify_event).name, "watched") == 0);
	OK(sys(inotify_rm_watch, fd, watch));
	int group = sys(fanotify_init, FAN_CLASS_NOTIF | FAN_REPORT_FID, O_RDONLY);
	MAY(group, ENOSYS, EPERM);
	MAY(sys(fanotify_mark, group, FAN_MARK_ADD, (long)FAN_MODIFY, AT_FDCWD, TEXT("watched")),
	    ENOSYS, EBADF, ENODEV, EXDEV, EOPNOTSUPP);
}

int main(void)
{
	names();
	folders();
	status();
	owners_and_times();
	attributes();
	attributes_at();
	watches();
	if (MAY(sys(chroot, TEXT(".")), EPERM))
		OK(sys(access, "/watched", F_OK));
}
