// Package hugeheap, once imported, puts the next few megabytes of the Go heap on huge pages, and
// keeps the collector off them.
//
// That is about what a start allocates. Faulting it in page by page takes a fifth of the start
// under a hypervisor. All here is a hint: if the runtime or the kernel behaves otherwise, the
// heap stays as it was. The package imports so little that it is initialised early.
package hugeheap

import (
	"runtime/debug"
	"syscall"
	"unsafe"
)

const (
	// chunk is the unit in which the runtime maps its heap, and so drops any earlier advice.
	chunk = 4 << 20
	step  = 128 << 10

	populateWrite = 23
)

// filler makes the compiler allocate on the heap.
var filler *[step]byte

func init() {
	// This puts the first collection, at 12 MiB, beyond the end of start-up.
	debug.SetGCPercent(300)
	start := nextChunk()
	// The last advice keeps the kernel from filling in pages that the runtime later gives back.
	for _, advice := range [...]uintptr{syscall.MADV_HUGEPAGE, populateWrite, syscall.MADV_NOHUGEPAGE} {
		if _, _, errno := syscall.RawSyscall(syscall.SYS_MADVISE, start, chunk, advice); errno != 0 {
			return
		}
	}
}

// nextChunk uses up the current chunk, which already has small pages, without touching it.
func nextChunk() uintptr {
	allocate := func() uintptr {
		filler = new([step]byte)
		return uintptr(unsafe.Pointer(&filler[step-1])) &^ (chunk - 1)
	}
	first := allocate()
	last := first
	for i := 0; i < chunk/step && last == first; i++ {
		last = allocate()
	}
	filler = nil
	return last
}
