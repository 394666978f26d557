package tracee

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Yield lets another thread have this core.
func Yield() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

// MoveAway takes a thread off the caller's core, if it may run on another. It is free to come back.
func (t TID) MoveAway() {
	var core uint32
	var allowed unix.CPUSet
	_, _, errno := unix.RawSyscall(unix.SYS_GETCPU, uintptr(unsafe.Pointer(&core)), 0, 0)
	if errno != 0 || unix.SchedGetaffinity(int(t), &allowed) != nil {
		return
	}
	others := allowed
	if others.Clear(int(core)); unix.SchedSetaffinity(int(t), &others) == nil {
		_ = unix.SchedSetaffinity(int(t), &allowed) // It fails only if the thread has ended.
	}
}
