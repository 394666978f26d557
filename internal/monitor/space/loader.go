package space

import (
	"golang.org/x/sys/unix"

	"tandem/internal/monitor/replica"
)

// IsInLoader reports whether a thread has stopped in the code that loads libraries.
func (sp *Space) IsInLoader(t replica.Stopped) bool {
	caller, ok := sp.PlaceOf(t.CallSite(), t.Index())
	return ok && caller.Module == sp.Loader().in(t.Index())
}

// ReservesImage recognises the anonymous mapping by which glibc makes room for a library that needs more
// than page alignment.
func (sp *Space) ReservesImage(t replica.Stopped, prot uint64) bool {
	return prot == unix.PROT_NONE && sp.Loader().IsLoader && sp.IsInLoader(t)
}
