package replica

import (
	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// The protections that the monitor's own mappings have.
const (
	ReadWrite = unix.PROT_READ | unix.PROT_WRITE
	ReadExec  = unix.PROT_READ | unix.PROT_EXEC
)

// Map builds an mmap call.
func Map(r mem.Range, prot, flags uint64, fd tracee.FD, offset uint64) Request {
	return Call(sys.Mmap, uint64(r.Start), r.Size(), prot, flags, uint64(fd), offset)
}

// MapFresh builds a call that maps anonymous memory where the layout says that nothing is.
func MapFresh(r mem.Range, prot, moreFlags uint64) Request {
	return Map(r, prot, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_FIXED_NOREPLACE|moreFlags, -1, 0)
}

// Unmap builds a munmap call.
func Unmap(r mem.Range) Request { return Call(sys.Munmap, uint64(r.Start), r.Size()) }

// Move builds a call that moves a mapping.
func Move(r mem.Range, to mem.Addr) Request {
	return Call(sys.Mremap, uint64(r.Start), r.Size(), r.Size(), unix.MREMAP_MAYMOVE|unix.MREMAP_FIXED, uint64(to))
}

// Overgrow builds a call that would extend a mapping in place beyond the last address, and so must fail.
func Overgrow(r mem.Range, flags uint64, limit mem.Addr) Request {
	return Call(sys.Mremap, uint64(r.Start), r.Size(), uint64(limit-2*mem.PageSize), flags&^unix.MREMAP_MAYMOVE)
}

// Advise builds a madvise call.
func Advise(r mem.Range, advice uint64) Request {
	return Call(sys.Madvise, uint64(r.Start), r.Size(), advice)
}

// Close builds a close call.
func Close(fd tracee.FD) Request { return Call(sys.Close, uint64(fd)) }

// Readable adds PROT_READ to any access. The processor lets the kernel read such a page anyway,
// and the monitor must see all that the kernel can.
func Readable(prot uint64) uint64 {
	if prot&(unix.PROT_WRITE|unix.PROT_EXEC) != 0 {
		return prot | unix.PROT_READ
	}
	return prot
}
