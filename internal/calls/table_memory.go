package calls

import (
	"math"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"

	"golang.org/x/sys/unix"
)

var policyNodes = extent{source: sourceWideNodes, sibling: 2}.failsOver(mem.PageSize)

var memoryRows = rows{
	sys.Brk: monitor(address),
	// The monitor chooses the address, so the kernel never sees a mere hint.
	sys.Mmap: monitor(address.only(ifAny(3, unix.MAP_FIXED|unix.MAP_FIXED_NOREPLACE)), size, flags.shown(asProtection), flags.shown(asMapFlags),
		fd.only(ifNone(3, unix.MAP_ANONYMOUS)), wide),
	sys.Munmap:   monitor(address, size),
	sys.Mremap:   monitor(address, size, size, longFlags, address.only(ifAny(3, unix.MREMAP_FIXED))),
	sys.Mprotect: monitor(address, size, longFlags.shown(asProtection)),
	sys.Msync:    monitor(address, size, flags),
	sys.Mincore:  effect(address, size, out(pagesIn(1))),
	sys.Madvise:  by(address, size, integer).among(memoryAdvice),

	sys.Mlock:      each(address, size),
	sys.Mlock2:     each(address, size, flags),
	sys.Munlock:    each(address, size),
	sys.Mlockall:   monitor(flags),
	sys.Munlockall: monitor(),
	sys.Membarrier: each(flags, flags, integer.only(ifSet(1))),

	sys.RemapFilePages:  declined(unix.ENOSYS, "it rearranges a mapping behind the monitor's back"),
	sys.Userfaultfd:     absent("its descriptor would reach only the leader's memory"),
	sys.Mseal:           absent("the monitor must be able to patch and move mappings"),
	sys.MemfdSecret:     absent("the monitor could not read such memory to compare it"),
	sys.MapShadowStack:  absent(noShadowStack),
	sys.ProcessMadvise:  absent(onlyOneReplica),
	sys.ProcessMrelease: absent(onlyOneReplica),

	sys.PkeyAlloc:    noProtectionKeys,
	sys.PkeyFree:     noProtectionKeys,
	sys.PkeyMprotect: noProtectionKeys,

	sys.GetMempolicy:         effect(intOut.writtenBefore(policyNodes), out(policyNodes), long.only(ifSet(1)), address.only(ifAny(4, PolicyOfAddress)), longFlags),
	sys.SetMempolicy:         each(flags, in(nodeMask(2)), long.only(ifSet(1))),
	sys.Mbind:                each(address, size, flags, in(nodeMask(4)), long.only(ifSet(3)), flags),
	sys.SetMempolicyHomeNode: each(address, size, long, longFlags),
	sys.MigratePages:         absent(onlyOneReplica),
	sys.MovePages:            absent(onlyOneReplica),
}

const (
	noShadowStack  = "the monitor and the agent do not keep shadow stacks"
	onlyOneReplica = "it would reach only one replica of the other process"
)

var noProtectionKeys = absent("the monitor cannot see which keys a thread has locked")

// PolicyOfAddress is MPOL_F_ADDR.
const PolicyOfAddress = 2

func nodeMask(bits int) extent { return nodesIn(bits).failsOver(mem.PageSize) }

// MadvGuardInstall is the advice that drops pages and makes them fault.
const MadvGuardInstall = 102

// More advice that x/sys/unix has no name for.
const (
	madvSoftOffline = 101
	madvGuardRemove = 103
)

var memoryAdvice = []command{
	{"MADV_NORMAL", unix.MADV_NORMAL, each()},
	{"MADV_RANDOM", unix.MADV_RANDOM, each()},
	{"MADV_SEQUENTIAL", unix.MADV_SEQUENTIAL, each()},
	{"MADV_WILLNEED", unix.MADV_WILLNEED, each()},
	{"MADV_DONTNEED", unix.MADV_DONTNEED, each()},
	{"MADV_DONTNEED_LOCKED", unix.MADV_DONTNEED_LOCKED, each()},
	{"MADV_FREE", unix.MADV_FREE, each()},
	{"MADV_REMOVE", unix.MADV_REMOVE, each()},
	{"MADV_DONTFORK", unix.MADV_DONTFORK, each()},
	{"MADV_DOFORK", unix.MADV_DOFORK, each()},
	{"MADV_WIPEONFORK", unix.MADV_WIPEONFORK, each()},
	{"MADV_KEEPONFORK", unix.MADV_KEEPONFORK, each()},
	{"MADV_MERGEABLE", unix.MADV_MERGEABLE, each()},
	{"MADV_UNMERGEABLE", unix.MADV_UNMERGEABLE, each()},
	{"MADV_HUGEPAGE", unix.MADV_HUGEPAGE, each()},
	{"MADV_NOHUGEPAGE", unix.MADV_NOHUGEPAGE, each()},
	{"MADV_DONTDUMP", unix.MADV_DONTDUMP, each()},
	{"MADV_DODUMP", unix.MADV_DODUMP, each()},
	{"MADV_COLD", unix.MADV_COLD, each()},
	{"MADV_PAGEOUT", unix.MADV_PAGEOUT, each()},
	{"MADV_POPULATE_READ", unix.MADV_POPULATE_READ, each()},
	{"MADV_POPULATE_WRITE", unix.MADV_POPULATE_WRITE, each()},
	{"MADV_GUARD_INSTALL", MadvGuardInstall, each()},
	{"MADV_GUARD_REMOVE", madvGuardRemove, each()},
	{"MADV_COLLAPSE", unix.MADV_COLLAPSE, failing(unix.EINVAL, "it may succeed in one replica and fail in another")},
	{"INVALID", math.MaxUint32, failing(unix.EINVAL, "libraries check that advice -1 is rejected")},
	{"MADV_HWPOISON", unix.MADV_HWPOISON, administration},
	{"MADV_SOFT_OFFLINE", madvSoftOffline, administration},
}
