package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
)

const maxGroups = 65536

// i386 began with ids of 16 bits, for users and groups alike.
var userID, userIDOut = integer.byDialect(2, 4), intOut.byDialect(2, 4)

var identityRows = rows{
	sys.Getuid:    leader(Local),
	sys.Geteuid:   leader(Local),
	sys.Getgid:    leader(Local),
	sys.Getegid:   leader(Local),
	sys.Getresuid: leader(Local, userIDOut, userIDOut, userIDOut),
	sys.Getresgid: leader(Local, userIDOut, userIDOut, userIDOut),
	sys.Getgroups: leader(Local, size32, filled(intIn(0)).of(4).varying(ofUnit, 2, 4)),
	sys.Setuid:    effect(userID),
	sys.Setgid:    effect(userID),
	sys.Setfsuid:  effect(userID),
	sys.Setfsgid:  effect(userID),
	sys.Setreuid:  effect(userID, userID),
	sys.Setregid:  effect(userID, userID),
	sys.Setresuid: effect(userID, userID, userID),
	sys.Setresgid: effect(userID, userID, userID),
	sys.Setgroups: effect(size32, in(intIn(0).failsOver(maxGroups)).of(4).varying(ofUnit, 2, 4)),
	sys.Capget:    capabilities(out),
	sys.Capset:    capabilities(in),

	sys.Seccomp: by(unsigned).among([]command{
		{"SECCOMP_SET_MODE_STRICT", unix.SECCOMP_SET_MODE_STRICT, monitor(flags, opaque)},
		{"SECCOMP_SET_MODE_FILTER", unix.SECCOMP_SET_MODE_FILTER, monitor(flags, filter)},
		{"SECCOMP_GET_ACTION_AVAIL", unix.SECCOMP_GET_ACTION_AVAIL, by(flags, intArg).field(0).otherwise(effect()).among([]command{
			{"SECCOMP_RET_USER_NOTIF", unix.SECCOMP_RET_USER_NOTIF, failing(unix.EOPNOTSUPP, "a listener would reach into the leader alone")},
		})},
		{"SECCOMP_GET_NOTIF_SIZES", unix.SECCOMP_GET_NOTIF_SIZES, effect(flags, out(fixed(6)))},
	}),
	sys.LandlockCreateRuleset: effect(in(lenIn(1).failsOver(mem.PageSize)), size, flags),
	sys.LandlockAddRule: by(fd, integer).among([]command{
		{"LANDLOCK_RULE_PATH_BENEATH", 1, effect(ref(structure(wideFlags, fd)), flags)},
		{"LANDLOCK_RULE_NET_PORT", 2, effect(ref(structure(wideFlags, wide)), flags)},
	}),
	sys.LandlockRestrictSelf: effect(fd, flags),

	sys.AddKey:         noKeyrings,
	sys.RequestKey:     noKeyrings,
	sys.Keyctl:         noKeyrings,
	sys.LsmGetSelfAttr: useProc,
	sys.LsmSetSelfAttr: useProc,
	sys.LsmListModules: useProc,
}

var (
	noKeyrings = absent("as on a kernel without keyrings")
	useProc    = absent("programs fall back to /proc")
)

// filter points to a struct sock_fprog.
var filter = ref(structure(ushort, pad(6).in32(2), in(lenIn(0).failsOver(unix.BPF_MAXINSNS)).of(unix.SizeofSockFilter)))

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
