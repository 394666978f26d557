package calls

import "golang.org/x/sys/unix"

// position is a file offset that the kernel advances.
var position = ref(structure(long.on(always)))

var descriptorRows = rows{
	unix.SYS_READ:     leader(Input, fd, filled(lenIn(2)), size),
	unix.SYS_PREAD64:  leader(Input, fd, filled(lenIn(2)), size, long),
	unix.SYS_READV:    leader(Input, fd, scatter(2), size32),
	unix.SYS_PREADV:   leader(Input, fd, scatter(2), size32, long),
	unix.SYS_PREADV2:  leader(Input, fd, scatter(2), size32, long, unused, flags),
	unix.SYS_WRITE:    leader(Output, fd, in(lenIn(2)), size),
	unix.SYS_PWRITE64: leader(Output, fd, in(lenIn(2)), size, long),
	unix.SYS_WRITEV:   leader(Output, fd, gather(2), size32),
	unix.SYS_PWRITEV:  leader(Output, fd, gather(2), size32, long),
	unix.SYS_PWRITEV2: leader(Output, fd, gather(2), size32, long, unused, flags),
	unix.SYS_LSEEK:    leader(Input, fd, long, unsigned),

	unix.SYS_SENDFILE:        leader(Output, fd, fd, position, size),
	unix.SYS_SPLICE:          leader(Output, fd, position, fd, position, size, flags),
	unix.SYS_COPY_FILE_RANGE: leader(Output, fd, position, fd, position, size, flags),
	unix.SYS_TEE:             leader(Output, fd, fd, size, flags),
	unix.SYS_VMSPLICE:        refused("the pipe would share the leader's pages, which can change after they are compared"),

	unix.SYS_CLOSE:        effect(fd),
	unix.SYS_CLOSE_RANGE:  effect(fd, unsigned, flags),
	unix.SYS_DUP:          effect(fd),
	unix.SYS_DUP2:         effect(fd, fd),
	unix.SYS_DUP3:         effect(fd, fd, flags),
	unix.SYS_PIPE:         effect(fdPair),
	unix.SYS_PIPE2:        effect(fdPair, flags),
	unix.SYS_MEMFD_CREATE: effect(text(fixed(250)), flags),
	unix.SYS_FLOCK:        effect(fd, flags),
	unix.SYS_FCNTL:        by(fd, unsigned).among(fcntlCommands),
	unix.SYS_IOCTL:        by(fd, flags).among(descriptorIoctls, terminalIoctls, fileIoctls, blockIoctls, networkIoctls),

	unix.SYS_FSYNC:           effect(fd),
	unix.SYS_FDATASYNC:       effect(fd),
	unix.SYS_SYNCFS:          effect(fd),
	unix.SYS_SYNC:            effect(),
	unix.SYS_SYNC_FILE_RANGE: effect(fd, long, size, flags),
	unix.SYS_FTRUNCATE:       effect(fd, size),
	unix.SYS_FALLOCATE:       effect(fd, flags, long, size),
	unix.SYS_FADVISE64:       effect(fd, long, size, integer),
	unix.SYS_READAHEAD:       effect(fd, long, size),
	unix.SYS_CACHESTAT:       effect(fd, ref(structure(long, size)), out(fixed(40)), flags),

	unix.SYS_IO_URING_SETUP:    noRings,
	unix.SYS_IO_URING_ENTER:    noRings,
	unix.SYS_IO_URING_REGISTER: noRings,
	unix.SYS_IO_SETUP:          noAsyncIO,
	unix.SYS_IO_DESTROY:        noAsyncIO,
	unix.SYS_IO_SUBMIT:         noAsyncIO,
	unix.SYS_IO_CANCEL:         noAsyncIO,
	unix.SYS_IO_GETEVENTS:      noAsyncIO,
	unix.SYS_IO_PGETEVENTS:     noAsyncIO,
}

var (
	noRings   = absent("requests in shared rings would run without being compared")
	noAsyncIO = absent("the kernel would use the leader's buffers after the call has returned")
)

// fileLock points to a struct flock, which the kernel writes back when it is a question.
func fileLock(pid arg, written outcomes) arg {
	return ref(structure(short.on(written), short.on(written), pad(4), long.on(written), size.on(written), pid, pad(4)))
}

// Commands that x/sys/unix has no name for.
const (
	fDupfdQuery   = 1027
	fCreatedQuery = 1028
)

var fcntlCommands = []command{
	{"F_DUPFD", unix.F_DUPFD, effect(integer)},
	{"F_DUPFD_CLOEXEC", unix.F_DUPFD_CLOEXEC, effect(integer)},
	{"F_DUPFD_QUERY", fDupfdQuery, effect(fd)},
	{"F_CREATED_QUERY", fCreatedQuery, effect()},
	{"F_GETFD", unix.F_GETFD, effect()},
	{"F_SETFD", unix.F_SETFD, effect(flags)},
	{"F_GETFL", unix.F_GETFL, effect()},
	{"F_SETFL", unix.F_SETFL, effect(openFlags)},

	// Only the locks of open file descriptions read l_pid, which must be 0.
	{"F_GETLK", unix.F_GETLK, effect(fileLock(reply(4).only(unless(0, unix.F_UNLCK)), onSuccess))},
	{"F_SETLK", unix.F_SETLK, effect(fileLock(pad(4), 0))},
	{"F_SETLKW", unix.F_SETLKW, effect(fileLock(pad(4), 0))},
	{"F_OFD_GETLK", unix.F_OFD_GETLK, effect(fileLock(integer.on(onSuccess), onSuccess))},
	{"F_OFD_SETLK", unix.F_OFD_SETLK, effect(fileLock(integer, 0))},
	{"F_OFD_SETLKW", unix.F_OFD_SETLKW, effect(fileLock(integer, 0))},

	{"F_GETOWN", unix.F_GETOWN, effect()},
	{"F_SETOWN", unix.F_SETOWN, effect(integer)},
	{"F_GETOWN_EX", unix.F_GETOWN_EX, effect(longOut)},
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
	{"F_GET_RW_HINT", unix.F_GET_RW_HINT, effect(longOut)},
	{"F_SET_RW_HINT", unix.F_SET_RW_HINT, effect(ref(structure(long)))},
}

// harmfulSignals are those that the monitor cannot catch and drop.
func harmfulSignals() (commands []command) {
	for _, sig := range []unix.Signal{unix.SIGILL, unix.SIGTRAP, unix.SIGBUS, unix.SIGFPE, unix.SIGKILL, unix.SIGSEGV, unix.SIGSTOP} {
		commands = append(commands, command{unix.SignalName(sig), uint64(sig), failing(unix.EINVAL, "it could go to the monitor's process group")})
	}
	return commands
}
