package private

import (
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/gate"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
)

// call is what one replica asks for, at its own addresses. What the kernel would ignore is zero.
type call struct {
	nr           calls.Number
	at, to, hint mem.Addr
	size         uint64
	newSize      uint64
	prot, flags  uint64 // the flags of a madvise are its advice
	offset       uint64
	limit        mem.Addr // of its addresses, once it has been parsed
}

const fixed = unix.MAP_FIXED | unix.MAP_FIXED_NOREPLACE

// decode gives the zero value for any call that is never private.
func decode(made calls.Call) call {
	args := made.Args
	c := call{nr: made.Nr, at: mem.Addr(args[0]), size: args[1]}
	switch made.Nr {
	case sys.Brk:
		c.size = 0
	case sys.Mmap:
		if c.prot, c.flags, c.offset = args[2], args[3], args[5]; c.flags&fixed == 0 {
			c.at, c.hint = 0, c.at
		}
	case sys.Munmap:
	case sys.Mprotect:
		c.prot = args[2]
	case sys.Madvise:
		c.flags = uint64(uint32(args[2]))
	case sys.Mremap:
		if c.newSize, c.flags = args[2], args[3]; c.flags&unix.MREMAP_FIXED != 0 {
			c.to = mem.Addr(args[4])
		}
	default:
		return call{}
	}
	return c
}

// in returns a replica's counterpart of the leader's call.
func (c call) in(l *layout.Layout, replica int) call {
	c.at, c.to, c.hint = l.Translate(c.at, replica), l.Translate(c.to, replica), l.Translate(c.hint, replica)
	return c
}

func (c call) span() mem.Range { return mem.Span(c.at, mem.PageUp(c.size)) }

// parse reports whether a thread's call is of the private kind. A malformed one is not.
func parse(t replica.Stopped) (call, bool) {
	c, private := parseAnywhere(t.Thread())
	return c, private && !(c.nr == sys.Mmap && c.flags&fixed == 0 && space.Of(t.Set().Process()).ReservesImage(t, c.prot))
}

// parseErrand is parse for a thread that has posted its call. What that takes must be admitted at the gate.
func parseErrand(t *replica.Thread) (call, bool) {
	c, private := parseAnywhere(t)
	isPlain := c.prot == replica.ReadWrite && c.flags|gate.OptionalMapFlags == gate.MapFlags&^fixed|gate.OptionalMapFlags && c.hint == 0 && c.size < 1<<32
	return c, private && (c.nr == sys.Brk || c.nr == sys.Munmap && (c.at >= layout.HiddenEnd || t.ABI() == guest.I386) || c.nr == sys.Mmap && isPlain)
}

// Awaits reports whether a thread has come for a call of the private kind, whatever the policy.
func Awaits(t *replica.Thread) bool {
	if t.Arrival().Reason != replica.ForCall {
		return false
	}
	_, private := parseAnywhere(t)
	return private
}

// parseAnywhere takes no account of which code has made the call.
func parseAnywhere(t *replica.Thread) (call, bool) {
	c := decode(t.Call())
	if c == (call{}) {
		return c, false
	}
	c.limit = t.ABI().UserLimit
	sp := space.Of(t.Set().Process())
	own, limit := sp.Layout.Own(t.Index()), uint64(t.ABI().UserLimit)
	isPrivate := func(r mem.Range) bool { return r.Start%mem.PageSize == 0 && own.IsPrivate(r) }
	if c.prot&^replica.ReadWrite != 0 || c.size > limit || c.newSize > limit {
		return c, false
	}
	switch c.nr {
	case sys.Brk:
		return c, true
	case sys.Mmap:
		const required, optional = unix.MAP_PRIVATE | unix.MAP_ANONYMOUS,
			fixed | unix.MAP_NORESERVE | unix.MAP_STACK | unix.MAP_POPULATE | unix.MAP_NONBLOCK | unix.MAP_DENYWRITE
		if c.flags&^optional != required || c.size == 0 || c.offset%mem.PageSize != 0 {
			return c, false
		}
		if c.flags&fixed == 0 {
			return c, own.HasRoom(c.size)
		}
	case sys.Madvise:
		return c, isPrivateAdvice(c.flags) && isPrivate(c.span())
	case sys.Mremap:
		const moves, movesTo = unix.MREMAP_MAYMOVE, unix.MREMAP_MAYMOVE | unix.MREMAP_FIXED
		if c.newSize == 0 || c.flags&^moves != 0 && (c.flags != movesTo || !isPrivate(mem.Span(c.to, mem.PageUp(c.newSize)))) {
			return c, false
		}
	}
	return c, isPrivate(c.span())
}

// isPrivateAdvice recognises what allocators give. The rest concerns children, or other processes' pages.
func isPrivateAdvice(advice uint64) bool {
	switch advice {
	case unix.MADV_NORMAL, unix.MADV_RANDOM, unix.MADV_SEQUENTIAL, unix.MADV_WILLNEED, unix.MADV_DONTNEED, unix.MADV_FREE,
		unix.MADV_HUGEPAGE, unix.MADV_NOHUGEPAGE, unix.MADV_DONTDUMP, unix.MADV_DODUMP, unix.MADV_COLD,
		unix.MADV_POPULATE_READ, unix.MADV_POPULATE_WRITE:
		return true
	}
	return false
}
