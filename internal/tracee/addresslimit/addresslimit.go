// Package addresslimit, once imported, deals with a low RLIMIT_AS before the Go runtime starts, which would die of it.
//
// The runtime reserves about 700 MiB, and a further 512 MiB if it can, even if that leaves no room for its heap. So
// under a limit that is too low for the first, tandem ends with a message. Under one that is too low for both, it
// keeps enough to itself for the second to fail, and gives that back here.
//
// The only hook that is early enough is cgo's. A build with cgo goes without it.
package addresslimit

import (
	"runtime/debug"
	"syscall"
)

// kept is set by the assembly.
var kept struct{ start, size uintptr }

// reserved is about what the runtime and the monitor need before any heap.
const reserved = 760 << 20

func init() {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_AS, &limit) == nil && reserved < limit.Cur && limit.Cur < 4*reserved {
		debug.SetMemoryLimit(min(debug.SetMemoryLimit(-1), int64(limit.Cur-reserved)/3))
	}
	if kept.size != 0 {
		_, _, _ = syscall.RawSyscall(syscall.SYS_MUNMAP, kept.start, kept.size, 0) // If it was not mapped, there is no more to do.
	}
}
