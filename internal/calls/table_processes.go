package calls

import (
	"math"

	"tandem/internal/guest/sys"

	"golang.org/x/sys/unix"
)

const (
	setsChildTID = unix.CLONE_CHILD_SETTID | unix.CLONE_CHILD_CLEARTID
	// ownResources is what unshare can detach without entering a namespace.
	ownResources = unix.CLONE_FILES | unix.CLONE_FS | unix.CLONE_SYSVSEM
	// harmlessPersonas are PER_LINUX32, UNAME26, ADDR_NO_RANDOMIZE, SHORT_INODE, WHOLE_SECONDS and STICKY_TIMEOUTS. The
	// layout stays tandem's.
	harmlessPersonas = 0x8 | 0x20000 | 0x40000 | 0x1000000 | 0x2000000 | 0x4000000
)

var (
	cloneArgs = structure(
		wideFlags,
		address.whole().only(ifAny(0, unix.CLONE_PIDFD)),
		address.whole().only(ifAny(0, setsChildTID)),
		address.whole().only(ifAny(0, unix.CLONE_PARENT_SETTID)),
		wide, // the exit signal
		address.whole(), wideSize,
		address.whole().only(ifAny(0, unix.CLONE_SETTLS)),
		in(lenIn(9).failsOver(32)).of(4).whole(), wideSize, // the ids to give it
		wide.only(ifAny(0, unix.CLONE_INTO_CGROUP)),
	)
	// childInfo is the part of a siginfo_t that waitid writes, which it does even when it fails.
	childInfo = ref(structure(reply(12).on(always), alignment, reply(12).on(always)))

	namespaces   = declined(unix.EPERM, "the leader would leave the namespaces that it shares with the monitor")
	otherProcess = declined(unix.EPERM, "it reaches into another process, past the monitor")
)

var processRows = rows{
	sys.Fork:  monitor(),
	sys.Vfork: monitor(),
	sys.Clone: monitor(flags, address,
		address.only(ifAny(0, unix.CLONE_PARENT_SETTID|unix.CLONE_PIDFD)),
		address.only(ifAny(0, setsChildTID)),
		address.only(ifAny(0, unix.CLONE_SETTLS))),
	sys.Clone3:    monitor(versioned(cloneArgs, lenIn(1)), size),
	sys.Execve:    monitorThenLeader(path, texts, texts),
	sys.Execveat:  monitorThenLeader(dirfd, path, texts, texts, flags),
	sys.Exit:      monitor(integer),
	sys.ExitGroup: monitor(integer),
	sys.Wait4:     effect(integer, intOut.on(onPositive), flags, rusage.on(onPositive)),
	sys.Waitid:    effect(integer, integer.only(unless(0, unix.P_ALL)), childInfo, flags, rusage.witnessedBy(2)),
	sys.PidfdOpen: effect(integer, flags),

	sys.Getpid:  leader(Local),
	sys.Getppid: leader(Local),
	sys.Getpgrp: leader(Local),
	sys.Getpgid: effect(integer),
	sys.Setpgid: effect(integer, integer),
	sys.Getsid:  effect(integer),
	sys.Setsid:  effect(),

	sys.Getrlimit: leader(Local, unsigned, out(fixed(16)).in32(8)),
	sys.Setrlimit: monitorThenLeader(unsigned, ref(structure(long, long))),
	sys.Prlimit64: monitorThenLeader(integer, unsigned, ref(structure(wide, wide)), out(fixed(16))),
	sys.Getrusage: leader(Local, integer, rusage),
	sys.Times:     leader(Local, out(fixed(32)).in32(16)),

	sys.Prctl: by(integer).among(prctlCommands),
	sys.Personality: by(flags).
		otherwise(byBits(flags.mask &^ harmlessPersonas).
			otherwise(declined(unix.EINVAL, "this personality changes how memory is laid out and protected")).
			among([]command{{"HARMLESS", 0, effect()}})).
		among([]command{{"QUERY", math.MaxUint32, leader(Local)}}),
	sys.Unshare: by(longFlags).bits(^uint64(ownResources)).
		otherwise(namespaces).
		among([]command{{"NO_NAMESPACE", 0, effect()}}),
	sys.Setns: namespaces,

	sys.Ptrace:          refused(otherProcess.Reason),
	sys.ProcessVmReadv:  otherProcess,
	sys.ProcessVmWritev: otherProcess,
	sys.PidfdGetfd:      otherProcess,
	sys.Kcmp:            absent(onlyOneReplica),
}

// The kernel requires the spare arguments of many prctl commands to be 0, and so reads them.
var (
	prctlSetting = []arg{long, long, long, long}
	newerKernel  = failing(unix.EINVAL, "as on an older kernel")
)

var prctlCommands = []command{
	{"PR_GET_NAME", unix.PR_GET_NAME, effect(out(fixed(16)))},
	{"PR_SET_NAME", unix.PR_SET_NAME, effect(text(fixed(15)))},
	{"PR_GET_PDEATHSIG", unix.PR_GET_PDEATHSIG, effect(intOut)},
	{"PR_SET_PDEATHSIG", unix.PR_SET_PDEATHSIG, effect(long)},
	{"PR_GET_CHILD_SUBREAPER", unix.PR_GET_CHILD_SUBREAPER, effect(intOut)},
	{"PR_SET_CHILD_SUBREAPER", unix.PR_SET_CHILD_SUBREAPER, effect(long)},
	{"PR_GET_TIMERSLACK", unix.PR_GET_TIMERSLACK, effect()},
	{"PR_SET_TIMERSLACK", unix.PR_SET_TIMERSLACK, effect(long)},
	{"PR_GET_TIMING", unix.PR_GET_TIMING, effect()},
	{"PR_MCE_KILL_GET", unix.PR_MCE_KILL_GET, effect(prctlSetting...)},
	{"PR_MCE_KILL", unix.PR_MCE_KILL, effect(prctlSetting...)},
	{"PR_GET_IO_FLUSHER", unix.PR_GET_IO_FLUSHER, effect(prctlSetting...)},
	{"PR_SET_IO_FLUSHER", unix.PR_SET_IO_FLUSHER, effect(prctlSetting...)},

	{"PR_GET_KEEPCAPS", unix.PR_GET_KEEPCAPS, effect()},
	{"PR_SET_KEEPCAPS", unix.PR_SET_KEEPCAPS, effect(long)},
	{"PR_GET_SECUREBITS", unix.PR_GET_SECUREBITS, effect()},
	{"PR_SET_SECUREBITS", unix.PR_SET_SECUREBITS, effect(longFlags)},
	{"PR_CAPBSET_READ", unix.PR_CAPBSET_READ, effect(long)},
	{"PR_CAPBSET_DROP", unix.PR_CAPBSET_DROP, effect(long)},
	{"PR_CAP_AMBIENT", unix.PR_CAP_AMBIENT, effect(prctlSetting...)},
	{"PR_GET_NO_NEW_PRIVS", unix.PR_GET_NO_NEW_PRIVS, effect(prctlSetting...)},
	{"PR_SET_NO_NEW_PRIVS", unix.PR_SET_NO_NEW_PRIVS, effect(prctlSetting...)},
	{"PR_SET_PTRACER", unix.PR_SET_PTRACER, effect(long)},
	{"PR_GET_SECCOMP", unix.PR_GET_SECCOMP, monitor()},
	{"PR_SET_SECCOMP", unix.PR_SET_SECCOMP, by(long).otherwise(failing(unix.EINVAL, "there is no other mode")).among([]command{
		{"SECCOMP_MODE_STRICT", unix.SECCOMP_MODE_STRICT, monitor()},
		{"SECCOMP_MODE_FILTER", unix.SECCOMP_MODE_FILTER, monitor(filter)},
	})},

	{"PR_GET_THP_DISABLE", unix.PR_GET_THP_DISABLE, effect(prctlSetting...)},
	{"PR_SET_THP_DISABLE", unix.PR_SET_THP_DISABLE, each(prctlSetting...)},
	{"PR_GET_SPECULATION_CTRL", unix.PR_GET_SPECULATION_CTRL, effect(prctlSetting...)},
	{"PR_SET_SPECULATION_CTRL", unix.PR_SET_SPECULATION_CTRL, each(prctlSetting...)},
	{"PR_SET_VMA", unix.PR_SET_VMA, each(long, address, size, text(fixed(80)))},

	{"PR_GET_DUMPABLE", unix.PR_GET_DUMPABLE, monitor()},
	{"PR_SET_DUMPABLE", unix.PR_SET_DUMPABLE, monitor(long)},
	{"PR_GET_TSC", unix.PR_GET_TSC, monitor(intOut)},
	{"PR_GET_TID_ADDRESS", unix.PR_GET_TID_ADDRESS, monitor(opaque)},

	{"PR_GET_AUXV", unix.PR_GET_AUXV, monitor(opaque, size, long, long)},
	{"PR_GET_MDWE", unix.PR_GET_MDWE, newerKernel},
	{"PR_SET_MDWE", unix.PR_SET_MDWE, failing(unix.EINVAL, "the monitor must be able to add code")},
	{"PR_GET_MEMORY_MERGE", unix.PR_GET_MEMORY_MERGE, newerKernel},
	{"PR_SET_MEMORY_MERGE", unix.PR_SET_MEMORY_MERGE, newerKernel},
	{"PR_SCHED_CORE", unix.PR_SCHED_CORE, newerKernel},
	{"PR_FUTEX_HASH", unix.PR_FUTEX_HASH, newerKernel},
	{"PR_SET_TSC", unix.PR_SET_TSC, declined(unix.EINVAL, "the monitor traps the time stamp counter to replicate it")},
	{"PR_SET_MM", unix.PR_SET_MM, declined(unix.EPERM, "the monitor chooses the layout")},
	{"PR_SET_SYSCALL_USER_DISPATCH", unix.PR_SET_SYSCALL_USER_DISPATCH, refused("it would divert calls before the monitor sees them")},
}
