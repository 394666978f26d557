package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
)

// position is a file offset that the kernel advances.
var position = ref(structure(offset.on(always)))

// offset and fileSize are an off_t.
var offset, fileSize = wide.byDialect(4, 8), wideSize.byDialect(4, 8)

// writableFiles leaves out local sockets, whose peer can ask who sent a message.
const writableFiles = diskFiles | plainDevices | pipes | networkSockets

var descriptorRows = rows{
	sys.Read:     leader(Input, fd, filled(lenIn(2)), size).completes(FillsFrom).proxied(diskFiles|plainDevices|pipes|sockets, ifSet(2)).ahead(),
	sys.Pread64:  leader(Input, fd, filled(lenIn(2)), size, fileOffset).completes(FillsFrom).proxied(diskFiles, ifNone(3, 1<<63)).ahead(),
	sys.Readv:    leader(Input, fd, scatter(2), size32).proxied(pipes|sockets, ifSet(2)),
	sys.Preadv:   leader(Input, fd, scatter(2), size32, wide),
	sys.Preadv2:  leader(Input, fd, scatter(2), size32, wide, unused, flags),
	sys.Write:    leader(Output, fd, payload(lenIn(2)), size).completes(SendsAll).proxied(writableFiles, ifSet(2)).deferred(),
	sys.Pwrite64: leader(Output, fd, payload(lenIn(2)), size, fileOffset).completes(SendsAll).proxied(diskFiles),
	sys.Writev:   leader(Output, fd, gather(2), size32).proxied(writableFiles, ifSet(2)).deferred(),
	sys.Pwritev:  leader(Output, fd, gather(2), size32, wide),
	sys.Pwritev2: leader(Output, fd, gather(2), size32, wide, unused, flags),
	sys.Lseek:    leader(Input, fd, offset, unsigned, ifLarge(wideOut)).proxied(diskFiles | plainDevices).ahead(),

	sys.Sendfile:      leader(Output, fd, fd, position, size).proxied(networkSockets),
	sys.Splice:        leader(Output, fd, position, fd, position, size, flags),
	sys.CopyFileRange: leader(Output, fd, position, fd, position, size, flags),
	sys.Tee:           leader(Output, fd, fd, size, flags),
	sys.Vmsplice:      declined(unix.ENOSYS, "the pipe would share the leader's pages, which can change after they are compared"),

	sys.Close:       effect(fd).proxiedFor(OnHeldFile).ahead(),
	sys.CloseRange:  effect(fd, unsigned, flags),
	sys.Dup:         effect(fd),
	sys.Dup2:        effect(fd, fd),
	sys.Dup3:        effect(fd, fd, flags),
	sys.Pipe:        effect(fdPair),
	sys.Pipe2:       effect(fdPair, flags),
	sys.MemfdCreate: effect(text(fixed(250)), flags),
	sys.Flock:       effect(fd, flags),
	sys.Fcntl:       by(fd, unsigned).among(fcntlCommands),
	sys.Ioctl:       ioctls,

	sys.Fsync:         effect(fd),
	sys.Fdatasync:     effect(fd),
	sys.Syncfs:        effect(fd),
	sys.Sync:          effect(),
	sys.SyncFileRange: effect(fd, wide, wideSize, flags),
	sys.Ftruncate:     effect(fd, fileSize),
	sys.Fallocate:     effect(fd, flags, wide, wideSize),
	sys.Fadvise64:     effect(fd, wide, fileSize, integer).proxied(diskFiles),
	sys.Readahead:     effect(fd, wide, size),
	sys.Cachestat:     effect(fd, ref(structure(wide, wideSize)), out(fixed(40)), flags),

	sys.IoUringSetup:    noRings,
	sys.IoUringEnter:    noRings,
	sys.IoUringRegister: noRings,

	sys.IoSetup:      monitor(unsigned, ref(structure(long.only(ifNull(0))))), // Any other value is an error.
	sys.IoDestroy:    monitor(address),
	sys.IoSubmit:     monitor(address, long, opaque),
	sys.IoCancel:     monitor(address, opaque, opaque),
	sys.IoGetevents:  monitor(address, long, long, opaque, timespec),
	sys.IoPgetevents: absent("programs fall back to io_getevents"),
}

var noRings = absent("requests in shared rings would run without being compared")

// fileLock points to a struct flock, which the kernel writes back when it is a question.
func fileLock(start, length, pid arg, written outcomes) arg {
	return ref(structure(short.on(written), short.on(written), alignment, start.on(written), length.on(written), pid, alignment))
}

var lockHolder = reply(4).only(unless(0, unix.F_UNLCK))

// The commands by which i386 takes a POSIX lock with offsets of 64 bits.
const (
	FSetlk64  = 13
	FSetlkw64 = 14
)

// Commands that x/sys/unix has no name for.
const (
	fDupfdQuery   = 1027
	fGetlk64      = 12
	fCreatedQuery = 1028
)

var fcntlCommands = []command{
	{"F_DUPFD", unix.F_DUPFD, effect(integer)},
	{"F_DUPFD_CLOEXEC", unix.F_DUPFD_CLOEXEC, effect(integer)},
	{"F_DUPFD_QUERY", fDupfdQuery, effect(fd)},
	{"F_CREATED_QUERY", fCreatedQuery, effect()},
	{"F_GETFD", unix.F_GETFD, effect().proxiedFor(OnHeldFile).ahead()},
	{"F_SETFD", unix.F_SETFD, effect(flags).proxiedFor(OnHeldFile)},
	{"F_GETFL", unix.F_GETFL, effect().proxiedFor(OnHeldFile).ahead()},
	{"F_SETFL", unix.F_SETFL, effect(openFlags).proxied(networkSockets, ifNone(2, unix.O_ASYNC|unix.O_NOATIME))},

	// Only the locks of open file descriptions read l_pid, which must be 0.
	{"F_GETLK", unix.F_GETLK, effect(fileLock(long, size, lockHolder, onSuccess))},
	{"F_SETLK", unix.F_SETLK, effect(fileLock(long, size, pad(4), 0))},
	{"F_SETLKW", unix.F_SETLKW, effect(fileLock(long, size, pad(4), 0))},
	{"F_GETLK64", fGetlk64, effect(fileLock(wide, wideSize, lockHolder, onSuccess)).onlyFor(ofLarge)},
	{"F_SETLK64", FSetlk64, effect(fileLock(wide, wideSize, pad(4), 0)).onlyFor(ofLarge)},
	{"F_SETLKW64", FSetlkw64, effect(fileLock(wide, wideSize, pad(4), 0)).onlyFor(ofLarge)},
	{"F_OFD_GETLK", unix.F_OFD_GETLK, effect(fileLock(wide, wideSize, integer.on(onSuccess), onSuccess)).onlyFor(ofAMD64 | ofLarge)},
	{"F_OFD_SETLK", unix.F_OFD_SETLK, effect(fileLock(wide, wideSize, integer, 0)).onlyFor(ofAMD64 | ofLarge)},
	{"F_OFD_SETLKW", unix.F_OFD_SETLKW, effect(fileLock(wide, wideSize, integer, 0)).onlyFor(ofAMD64 | ofLarge)},

	{"F_GETOWN", unix.F_GETOWN, effect()},
	{"F_SETOWN", unix.F_SETOWN, effect(integer)},
	{"F_GETOWN_EX", unix.F_GETOWN_EX, effect(wideOut)},
	{"F_SETOWN_EX", unix.F_SETOWN_EX, effect(ref(structure(integer, integer)))},
	{"F_GETSIG", unix.F_GETSIG, effect()},
	{"F_SETSIG", unix.F_SETSIG, by(signal).otherwise(effect()).among(harmfulSignals())},
	{"F_GETLEASE", unix.F_GETLEASE, effect()},
	{"F_SETLEASE", unix.F_SETLEASE, effect(integer)},
	{"F_NOTIFY", unix.F_NOTIFY, effect(flags)},
	{"F_GETPIPE_SZ", unix.F_GETPIPE_SZ, effect()},
	{"F_SETPIPE_SZ", unix.F_SETPIPE_SZ, effect(size32)},
	{"F_GET_SEALS", unix.F_GET_SEALS, effect()},
	{"F_ADD_SEALS", unix.F_ADD_SEALS, effect(flags)},
	{"F_GET_RW_HINT", unix.F_GET_RW_HINT, effect(wideOut)},
	{"F_SET_RW_HINT", unix.F_SET_RW_HINT, effect(ref(structure(wide)))},
}

// harmfulSignals are those that the monitor cannot catch and drop.
func harmfulSignals() (commands []command) {
	for _, sig := range []unix.Signal{unix.SIGILL, unix.SIGTRAP, unix.SIGBUS, unix.SIGFPE, unix.SIGKILL, unix.SIGSEGV, unix.SIGSTOP} {
		commands = append(commands, command{unix.SignalName(sig), uint64(sig), failing(unix.EINVAL, "it could go to the monitor's process group")})
	}
	return commands
}
