package tracee

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// A Workspace is memory of the monitor's that a call can be pointed at. Pages take up room only
// once they are used.
type Workspace struct {
	mem.Range
	Bytes []byte
}

// LowWorkspace is the size up to which one lies below 4 GiB, where a call of i386's can name it.
const LowWorkspace = 4 << 20

// NewWorkspace maps one, with an inaccessible page after it.
func NewWorkspace(size uint64) (Workspace, error) {
	flags := unix.MAP_PRIVATE | unix.MAP_ANONYMOUS | unix.MAP_NORESERVE
	if size <= LowWorkspace {
		flags |= unix.MAP_32BIT
	}
	all, err := unix.Mmap(-1, 0, int(size+mem.PageSize), unix.PROT_READ|unix.PROT_WRITE, flags)
	if err == nil {
		err = unix.Mprotect(all[size:], unix.PROT_NONE)
	}
	if err != nil {
		return Workspace{}, fmt.Errorf("cannot get %d bytes in which to check a call: %w", size, err)
	}
	return Workspace{mem.Span(mem.Addr(uintptr(unsafe.Pointer(&all[0]))), size), all[:size]}, nil
}

// Close unmaps it.
func (w Workspace) Close() { _ = unix.Munmap(w.Bytes[:cap(w.Bytes)]) } // It fails only for the zero value.
