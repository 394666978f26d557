package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

const maxGroups = 65536

var identityRows = rows{
	unix.SYS_GETUID:    leader(Local),
	unix.SYS_GETEUID:   leader(Local),
	unix.SYS_GETGID:    leader(Local),
	unix.SYS_GETEGID:   leader(Local),
	unix.SYS_GETRESUID: leader(Local, intOut, intOut, intOut),
	unix.SYS_GETRESGID: leader(Local, intOut, intOut, intOut),
	unix.SYS_GETGROUPS: leader(Local, size32, filled(intIn(0)).of(4)),
	unix.SYS_SETUID:    effect(integer),
	unix.SYS_SETGID:    effect(integer),
	unix.SYS_SETFSUID:  effect(integer),
	unix.SYS_SETFSGID:  effect(integer),
	unix.SYS_SETREUID:  effect(integer, integer),
	unix.SYS_SETREGID:  effect(integer, integer),
	unix.SYS_SETRESUID: effect(integer, integer, integer),
	unix.SYS_SETRESGID: effect(integer, integer, integer),
	unix.SYS_SETGROUPS: effect(size32, in(intIn(0).failsOver(maxGroups)).of(4)),
	unix.SYS_CAPGET:    capabilities(out),
	unix.SYS_CAPSET:    capabilities(in),

	unix.SYS_SECCOMP: by(unsigned).among([]command{
		{"SECCOMP_SET_MODE_STRICT", unix.SECCOMP_SET_MODE_STRICT, monitor(flags, opaque)},
		{"SECCOMP_SET_MODE_FILTER", unix.SECCOMP_SET_MODE_FILTER, monitor(flags, filter)},
		{"SECCOMP_GET_ACTION_AVAIL", unix.SECCOMP_GET_ACTION_AVAIL, by(flags, intArg).field(0).otherwise(effect()).among([]command{
			{"SECCOMP_RET_USER_NOTIF", unix.SECCOMP_RET_USER_NOTIF, failing(unix.EOPNOTSUPP, "a listener would reach into the leader alone")},
		})},
		{"SECCOMP_GET_NOTIF_SIZES", unix.SECCOMP_GET_NOTIF_SIZES, effect(flags, out(fixed(6)))},
	}),
	unix.SYS_LANDLOCK_CREATE_RULESET: effect(in(lenIn(1).failsOver(mem.PageSize)), size, flags),
	unix.SYS_LANDLOCK_ADD_RULE: by(fd, integer).among([]command{
		{"LANDLOCK_RULE_PATH_BENEATH", 1, effect(ref(structure(longFlags, fd)), flags)},
		{"LANDLOCK_RULE_NET_PORT", 2, effect(ref(structure(longFlags, long)), flags)},
	}),
	unix.SYS_LANDLOCK_RESTRICT_SELF: effect(fd, flags),

	unix.SYS_ADD_KEY:           noKeyrings,
	unix.SYS_REQUEST_KEY:       noKeyrings,
	unix.SYS_KEYCTL:            noKeyrings,
	unix.SYS_LSM_GET_SELF_ATTR: useProc,
	unix.SYS_LSM_SET_SELF_ATTR: useProc,
	unix.SYS_LSM_LIST_MODULES:  useProc,
}

var (
	noKeyrings = absent("as on a kernel without keyrings")
	useProc    = absent("programs fall back to /proc")
)

// filter points to a struct sock_fprog.
var filter = ref(structure(ushort, pad(6), in(lenIn(0).failsOver(unix.BPF_MAXINSNS)).of(unix.SizeofSockFilter)))

// capabilities is the row of capget or capset. The version in the header gives the size of
// the sets; the kernel replaces one that it does not know with its own.
func capabilities(sets func(extent) arg) Row {
	const setSize = 12
	return by(ref(structure(flags.on(always), integer))).field(0).otherwise(effect(opaque)).among([]command{
		{"_LINUX_CAPABILITY_VERSION_1", unix.LINUX_CAPABILITY_VERSION_1, effect(sets(fixed(setSize)))},
		{"_LINUX_CAPABILITY_VERSION_2", unix.LINUX_CAPABILITY_VERSION_2, effect(sets(fixed(2 * setSize)))},
		{"_LINUX_CAPABILITY_VERSION_3", unix.LINUX_CAPABILITY_VERSION_3, effect(sets(fixed(2 * setSize)))},
	})
}
