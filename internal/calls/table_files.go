package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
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
	sys.Open:    opening(path, openFlags, mode.only(ifAny(1, creating))).proxiedFor(OnPath, ifOnlyReading(1)).ahead(),
	sys.Openat:  opening(dirfd, path, openFlags, mode.only(ifAny(2, creating))).proxiedFor(OnPath, ifOnlyReading(2)).ahead(),
	sys.Openat2: opening(dirfd, path, in(lenIn(3).failsOver(mem.PageSize)), size),
	sys.Creat:   opening(path, mode),

	sys.NameToHandleAt: failing(unix.EOPNOTSUPP, "as on a file system without handles"),
	sys.OpenByHandleAt: declined(unix.EPERM, "files can be opened only by path"),

	sys.Getdents:   leader(Input, fd, filled(lenIn(2)).skipping(gapsInDirents), size32),
	sys.Getdents64: leader(Input, fd, filled(lenIn(2)).skipping(gapsInDirents64), size32).proxied(directories).ahead(),
	sys.Getcwd:     effect(filled(lenIn(1)), size),
	sys.Chdir:      effect(path),
	sys.Fchdir:     effect(fd),
	sys.Chroot:     effect(path),
	sys.Umask:      effect(mode),

	sys.Mkdir:      effect(path, mode),
	sys.Mkdirat:    effect(dirfd, path, mode),
	sys.Mknod:      effect(path, mode, device(1)),
	sys.Mknodat:    effect(dirfd, path, mode, device(2)),
	sys.Rmdir:      effect(path),
	sys.Unlink:     effect(path),
	sys.Unlinkat:   effect(dirfd, path, flags),
	sys.Rename:     effect(path, path),
	sys.Renameat:   effect(dirfd, path, dirfd, path),
	sys.Renameat2:  effect(dirfd, path, dirfd, path, flags),
	sys.Link:       effect(path, path),
	sys.Linkat:     effect(dirfd, path, dirfd, path, flags),
	sys.Symlink:    effect(path, path),
	sys.Symlinkat:  effect(path, dirfd, path),
	sys.Readlink:   effect(path, filled(intIn(2)), size32),
	sys.Readlinkat: effect(dirfd, path, filled(intIn(3)), size32),
	sys.Truncate:   effect(path, fileSize),

	sys.InotifyInit:     effect(),
	sys.InotifyInit1:    effect(flags),
	sys.InotifyAddWatch: effect(fd, path, flags),
	sys.InotifyRmWatch:  effect(fd, integer),
	sys.FanotifyInit:    effect(flags, openFlags),
	sys.FanotifyMark:    effect(fd, flags, wideFlags, dirfd, path),
}

const maxXattr = 64 << 10

var (
	stat   = out(fixed(144)).in32(64).whereLarge(ref(structure(reply(8), pad(4), reply(28), pad(4), reply(52))))
	statfs = out(fixed(120)).byDialect(64, 84)

	// The seconds mean nothing beside UTIME_OMIT or UTIME_NOW, which differ in the last bit.
	fileTimes = array(structure(seconds.only(unlessBits(1, ^uint64(1), unix.UTIME_OMIT)), fraction), fixed(2))
	timevals  = array(timespec.shape, fixed(2))

	xattrName      = text(fixed(256))
	xattrArguments = lenIn(5).failsOver(mem.PageSize)
)

func ifPlainStat(sibling int) condition {
	return ifNone(sibling, flags.mask&^(unix.AT_SYMLINK_NOFOLLOW|unix.AT_NO_AUTOMOUNT|unix.AT_EMPTY_PATH))
}

func xattrValue(length int) arg { return in(lenIn(length).failsOver(maxXattr)) }

var attributeRows = rows{
	sys.Stat:       effect(path, stat).proxiedFor(OnPath).ahead(),
	sys.Lstat:      effect(path, stat).proxiedFor(OnPath).ahead(),
	sys.Fstat:      leader(Input, fd, stat).proxied(impersonalFiles).ahead(),
	sys.Newfstatat: effect(dirfd, path, stat, pathFlags).standsFor(sys.Fstat).proxied(impersonalFiles, ifPlainStat(3)).ahead(),
	sys.Statx:      effect(dirfd, path, pathFlags, flags, out(fixed(256))).proxied(impersonalFiles).ahead(),
	sys.Statfs:     effect(path, statfs, ifLarge(size)),
	sys.Fstatfs:    leader(Input, fd, statfs, ifLarge(size)).proxied(diskFiles | directories).ahead(),
	sys.Access:     effect(path, flags),
	sys.Faccessat:  effect(dirfd, path, flags),
	sys.Faccessat2: effect(dirfd, path, flags, flags),

	sys.Chmod:     effect(path, mode),
	sys.Fchmod:    effect(fd, mode),
	sys.Fchmodat:  effect(dirfd, path, mode),
	sys.Fchmodat2: effect(dirfd, path, mode, flags),
	sys.Chown:     effect(path, userID, userID),
	sys.Lchown:    effect(path, userID, userID),
	sys.Fchown:    effect(fd, userID, userID),
	sys.Fchownat:  effect(dirfd, path, integer, integer, flags),
	sys.Utime:     effect(path, ref(structure(long, long))),
	sys.Utimes:    effect(path, timevals),
	sys.Futimesat: effect(dirfd, path, timevals),
	sys.Utimensat: effect(dirfd, path, fileTimes, flags),

	sys.Setxattr:      effect(path, xattrName, xattrValue(3), size, flags),
	sys.Lsetxattr:     effect(path, xattrName, xattrValue(3), size, flags),
	sys.Fsetxattr:     effect(fd, xattrName, xattrValue(3), size, flags),
	sys.Setxattrat:    effect(dirfd, path, flags, xattrName, versioned(structure(xattrValue(1).whole(), size32, flags), xattrArguments), size),
	sys.Getxattr:      effect(path, xattrName, filled(lenIn(3)), size),
	sys.Lgetxattr:     effect(path, xattrName, filled(lenIn(3)), size),
	sys.Fgetxattr:     effect(fd, xattrName, filled(lenIn(3)), size),
	sys.Getxattrat:    effect(dirfd, path, flags, xattrName, versioned(structure(filled(lenIn(1)).whole(), size32, flags), xattrArguments), size),
	sys.Listxattr:     effect(path, filled(lenIn(2)), size),
	sys.Llistxattr:    effect(path, filled(lenIn(2)), size),
	sys.Flistxattr:    effect(fd, filled(lenIn(2)), size),
	sys.Listxattrat:   effect(dirfd, path, flags, filled(lenIn(4)), size),
	sys.Removexattr:   effect(path, xattrName),
	sys.Lremovexattr:  effect(path, xattrName),
	sys.Fremovexattr:  effect(fd, xattrName),
	sys.Removexattrat: effect(dirfd, path, flags, xattrName),
	sys.FileGetattr:   effect(dirfd, path, out(lenIn(3)), size, flags),
	sys.FileSetattr:   effect(dirfd, path, in(lenIn(3).failsOver(mem.PageSize)), size, flags),
}
