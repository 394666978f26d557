package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// creating holds the flags that make open read its mode.
const creating = unix.O_CREAT | unix.O_TMPFILE&^unix.O_DIRECTORY

var openFlags = flags.shown(asOpenFlags)

// device is the last argument of mknod, which counts only if the mode in a sibling is that of
// a character or block device.
func device(mode int) arg {
	return flags.only(ifBits(mode, unix.S_IFMT&^(unix.S_IFBLK^unix.S_IFCHR), unix.S_IFCHR))
}

var fileRows = rows{
	unix.SYS_OPEN:    opening(path, openFlags, mode.only(ifAny(1, creating))),
	unix.SYS_OPENAT:  opening(dirfd, path, openFlags, mode.only(ifAny(2, creating))),
	unix.SYS_OPENAT2: opening(dirfd, path, in(lenIn(3).failsOver(mem.PageSize)), size),
	unix.SYS_CREAT:   opening(path, mode),

	unix.SYS_NAME_TO_HANDLE_AT: failing(unix.EOPNOTSUPP, "as on a file system without handles"),
	unix.SYS_OPEN_BY_HANDLE_AT: refused("files can be opened only by path"),

	unix.SYS_GETDENTS:   leader(Input, fd, filled(lenIn(2)), size32),
	unix.SYS_GETDENTS64: leader(Input, fd, filled(lenIn(2)), size32),
	unix.SYS_GETCWD:     effect(filled(lenIn(1)), size),
	unix.SYS_CHDIR:      effect(path),
	unix.SYS_FCHDIR:     effect(fd),
	unix.SYS_CHROOT:     effect(path),
	unix.SYS_UMASK:      effect(mode),

	unix.SYS_MKDIR:      effect(path, mode),
	unix.SYS_MKDIRAT:    effect(dirfd, path, mode),
	unix.SYS_MKNOD:      effect(path, mode, device(1)),
	unix.SYS_MKNODAT:    effect(dirfd, path, mode, device(2)),
	unix.SYS_RMDIR:      effect(path),
	unix.SYS_UNLINK:     effect(path),
	unix.SYS_UNLINKAT:   effect(dirfd, path, flags),
	unix.SYS_RENAME:     effect(path, path),
	unix.SYS_RENAMEAT:   effect(dirfd, path, dirfd, path),
	unix.SYS_RENAMEAT2:  effect(dirfd, path, dirfd, path, flags),
	unix.SYS_LINK:       effect(path, path),
	unix.SYS_LINKAT:     effect(dirfd, path, dirfd, path, flags),
	unix.SYS_SYMLINK:    effect(path, path),
	unix.SYS_SYMLINKAT:  effect(path, dirfd, path),
	unix.SYS_READLINK:   effect(path, filled(intIn(2)), size32),
	unix.SYS_READLINKAT: effect(dirfd, path, filled(intIn(3)), size32),
	unix.SYS_TRUNCATE:   effect(path, size),

	unix.SYS_INOTIFY_INIT:      effect(),
	unix.SYS_INOTIFY_INIT1:     effect(flags),
	unix.SYS_INOTIFY_ADD_WATCH: effect(fd, path, flags),
	unix.SYS_INOTIFY_RM_WATCH:  effect(fd, integer),
	unix.SYS_FANOTIFY_INIT:     effect(flags, openFlags),
	unix.SYS_FANOTIFY_MARK:     effect(fd, flags, longFlags, dirfd, path),
}

const maxXattr = 64 << 10

var (
	stat   = out(fixed(144))
	statfs = out(fixed(120))

	// The seconds mean nothing beside UTIME_OMIT or UTIME_NOW, which differ in the last bit.
	fileTimes = array(structure(long.only(unlessBits(1, ^uint64(1), unix.UTIME_OMIT)), long), fixed(2))
	timevals  = array(timespec.shape, fixed(2))

	xattrName = text(fixed(256))
)

func xattrValue(length int) arg { return in(lenIn(length).failsOver(maxXattr)) }

var attributeRows = rows{
	unix.SYS_STAT:       effect(path, stat),
	unix.SYS_LSTAT:      effect(path, stat),
	unix.SYS_FSTAT:      leader(Input, fd, stat),
	unix.SYS_NEWFSTATAT: effect(dirfd, path, stat, flags),
	unix.SYS_STATX:      effect(dirfd, path, flags, flags, out(fixed(256))),
	unix.SYS_STATFS:     effect(path, statfs),
	unix.SYS_FSTATFS:    leader(Input, fd, statfs),
	unix.SYS_ACCESS:     effect(path, flags),
	unix.SYS_FACCESSAT:  effect(dirfd, path, flags),
	unix.SYS_FACCESSAT2: effect(dirfd, path, flags, flags),

	unix.SYS_CHMOD:     effect(path, mode),
	unix.SYS_FCHMOD:    effect(fd, mode),
	unix.SYS_FCHMODAT:  effect(dirfd, path, mode),
	unix.SYS_FCHMODAT2: effect(dirfd, path, mode, flags),
	unix.SYS_CHOWN:     effect(path, integer, integer),
	unix.SYS_LCHOWN:    effect(path, integer, integer),
	unix.SYS_FCHOWN:    effect(fd, integer, integer),
	unix.SYS_FCHOWNAT:  effect(dirfd, path, integer, integer, flags),
	unix.SYS_UTIME:     effect(path, ref(structure(long, long))),
	unix.SYS_UTIMES:    effect(path, timevals),
	unix.SYS_FUTIMESAT: effect(dirfd, path, timevals),
	unix.SYS_UTIMENSAT: effect(dirfd, path, fileTimes, flags),

	unix.SYS_SETXATTR:      effect(path, xattrName, xattrValue(3), size, flags),
	unix.SYS_LSETXATTR:     effect(path, xattrName, xattrValue(3), size, flags),
	unix.SYS_FSETXATTR:     effect(fd, xattrName, xattrValue(3), size, flags),
	unix.SYS_SETXATTRAT:    effect(dirfd, path, flags, xattrName, ref(structure(xattrValue(1), size32, flags)), size),
	unix.SYS_GETXATTR:      effect(path, xattrName, filled(lenIn(3)), size),
	unix.SYS_LGETXATTR:     effect(path, xattrName, filled(lenIn(3)), size),
	unix.SYS_FGETXATTR:     effect(fd, xattrName, filled(lenIn(3)), size),
	unix.SYS_GETXATTRAT:    effect(dirfd, path, flags, xattrName, ref(structure(filled(lenIn(1)), size32, flags)), size),
	unix.SYS_LISTXATTR:     effect(path, filled(lenIn(2)), size),
	unix.SYS_LLISTXATTR:    effect(path, filled(lenIn(2)), size),
	unix.SYS_FLISTXATTR:    effect(fd, filled(lenIn(2)), size),
	unix.SYS_LISTXATTRAT:   effect(dirfd, path, flags, filled(lenIn(4)), size),
	unix.SYS_REMOVEXATTR:   effect(path, xattrName),
	unix.SYS_LREMOVEXATTR:  effect(path, xattrName),
	unix.SYS_FREMOVEXATTR:  effect(fd, xattrName),
	unix.SYS_REMOVEXATTRAT: effect(dirfd, path, flags, xattrName),
	unix.SYS_FILE_GETATTR:  effect(dirfd, path, out(lenIn(3)), size, flags),
	unix.SYS_FILE_SETATTR:  effect(dirfd, path, in(lenIn(3).failsOver(mem.PageSize)), size, flags),
}
