package calls

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
)

var threadRows = rows{
	sys.Gettid:        leader(Local),
	sys.SetTidAddress: monitor(address),
	sys.SetRobustList: monitor(address, size),
	sys.GetRobustList: monitor(integer, opaque, opaque),
	sys.ArchPrctl:     by(flags).among(archCommands),
	sys.ModifyLdt:     declined(unix.ENOSYS, "a new segment could run other kinds of code, or move the agent's"),
	sys.Rseq:          absent("the kernel would write a CPU number into each replica"),

	sys.Futex:        by(opaque, flags).bits(flags.mask &^ futexRealtime).unknownGives(unix.ENOSYS).among(futexCommands()),
	sys.FutexWaitv:   noFutex2,
	sys.FutexWait:    noFutex2,
	sys.FutexWake:    noFutex2,
	sys.FutexRequeue: noFutex2,

	sys.SchedYield:          leader(Local),
	sys.Getcpu:              leader(Local, intOut, intOut),
	sys.SchedGetaffinity:    effect(integer, size32, filled(lenIn(1))),
	sys.SchedSetaffinity:    effect(integer, size32, in(lenIn(1).cutTo(maxCPUs/8))),
	sys.SchedGetparam:       effect(integer, intOut),
	sys.SchedSetparam:       effect(integer, intArg),
	sys.SchedGetscheduler:   effect(integer),
	sys.SchedSetscheduler:   effect(integer, integer, intArg),
	sys.SchedGetattr:        effect(integer, out(lenIn(2)), size32, flags),
	sys.SchedSetattr:        effect(integer, schedAttr, flags),
	sys.SchedGetPriorityMax: leader(Local, integer),
	sys.SchedGetPriorityMin: leader(Local, integer),
	sys.SchedRrGetInterval:  effect(integer, timespecOut),
	sys.Getpriority:         effect(integer, integer),
	sys.Setpriority:         effect(integer, integer, integer),
	sys.IoprioGet:           effect(integer, integer),
	sys.IoprioSet:           effect(integer, integer, flags),
}

const maxCPUs = 8192

// schedAttr starts with its own size, which the kernel corrects if it does not accept it.
var schedAttr = array(structure(number(1, asHex).on(onError)), lenAt(1).zeroMeans(48).atLeast(4).failsOver(mem.PageSize))

var noFutex2 = absent("programs fall back to futex")

const futexPrivate, futexRealtime = 128, 256

// futexCommands lists each command twice. Only the private form of one that the leader
// runs is local: the other may wake another process.
func futexCommands() []command {
	requeuesPI := absent("the kernel would lock a word in the leader only")
	var commands []command
	for _, c := range []command{
		{"FUTEX_WAIT", 0, effect(unsigned, timespec)},
		{"FUTEX_WAKE", 1, effect(integer)},
		{"FUTEX_REQUEUE", 3, effect(integer, integer, opaque)},
		{"FUTEX_CMP_REQUEUE", 4, effect(integer, integer, opaque, unsigned)},
		{"FUTEX_WAKE_OP", 5, monitor(integer, integer, address, unsigned)},
		{"FUTEX_LOCK_PI", 6, monitor(unused, timespec)},
		{"FUTEX_UNLOCK_PI", 7, monitor()},
		{"FUTEX_TRYLOCK_PI", 8, monitor()},
		{"FUTEX_WAIT_BITSET", 9, effect(unsigned, timespec, unused, flags)},
		{"FUTEX_WAKE_BITSET", 10, effect(integer, unused, unused, flags)},
		{"FUTEX_WAIT_REQUEUE_PI", 11, requeuesPI},
		{"FUTEX_CMP_REQUEUE_PI", 12, requeuesPI},
		{"FUTEX_LOCK_PI2", 13, monitor(unused, timespec)},
	} {
		private := command{c.name + "_PRIVATE", c.value | futexPrivate, c.row}
		if c.row.Who == Leader {
			private.row.Class = Local
		}
		commands = append(commands, c, private)
	}
	return commands
}

var withoutShadowStack = failing(unix.EINVAL, noShadowStack)

var archCommands = []command{
	{"ARCH_SET_GS", 0x1001, refused("the agent keeps its state behind gs").onlyFor(ofAMD64)},
	{"ARCH_SET_FS", 0x1002, each(address).onlyFor(ofAMD64)},
	{"ARCH_GET_FS", 0x1003, each(opaque).onlyFor(ofAMD64)},
	{"ARCH_GET_GS", 0x1004, monitor(longOut).onlyFor(ofAMD64)},
	{"ARCH_GET_CPUID", 0x1011, leader(Local)},
	{"ARCH_SET_CPUID", 0x1012, failing(unix.ENODEV, "as on a processor that cannot trap CPUID")},
	{"ARCH_GET_XCOMP_SUPP", 0x1021, leader(Local, wideOut)},
	{"ARCH_GET_XCOMP_PERM", 0x1022, leader(Local, wideOut)},
	{"ARCH_REQ_XCOMP_PERM", 0x1023, each(long)},
	{"ARCH_MAP_VDSO_64", 0x2003, declined(unix.EINVAL, "a vDSO would tell each replica its own time")},
	{"ARCH_CET_STATUS", 0x3001, withoutShadowStack},
	{"ARCH_SHSTK_ENABLE", 0x5001, withoutShadowStack},
	{"ARCH_SHSTK_DISABLE", 0x5002, withoutShadowStack},
	{"ARCH_SHSTK_LOCK", 0x5003, withoutShadowStack},
	{"ARCH_SHSTK_UNLOCK", 0x5004, withoutShadowStack},
	{"ARCH_SHSTK_STATUS", 0x5005, withoutShadowStack},
}
