package mapping

import (
	"cmp"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/execute"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
)

// Guard keeps calls that ask about memory, or give advice on it, from tandem's own. They fail as they do
// where nothing is mapped, so a program learns nothing by them. It also keeps Mesa from writing its cache.
// It reports whether it has answered.
func Guard(c *check.Call) bool {
	if addsShader(c) {
		c.Answer(calls.Failure(unix.EROFS))
		return true
	}
	r, ok := rangeAskedAbout(c)
	// A range that is empty, or that wraps around, is left for the kernel to turn down.
	if !ok || r.End <= r.Start || space.Of(c.Set().Process()).Layout.Standing(r) != layout.Forbidden {
		return false
	}
	errno := unix.ENOMEM
	if c.Nr() == sys.Mbind || c.Nr() == sys.GetMempolicy {
		errno = unix.EFAULT
	} else if c.Nr() == sys.SetMempolicyHomeNode {
		errno = unix.ENOENT
	}
	c.Answer(calls.Failure(errno))
	return true
}

func rangeAskedAbout(c *check.Call) (r mem.Range, ok bool) {
	switch nr, args, who := c.Nr(), c.Args(), c.Row().Who; {
	case who == calls.Absent || who == calls.Refused:
		return r, false
	case nr == sys.Mlock || nr == sys.Mlock2 || nr == sys.Munlock:
		// Only these take an address inside a page.
		return mem.Range{Start: mem.PageDown(mem.Addr(args[0])), End: mem.PageUp(mem.Addr(args[0] + args[1]))}, true
	case nr == sys.Prctl && int32(args[0]) == unix.PR_SET_VMA:
		r = rangeAt(args, 2)
	case nr == sys.GetMempolicy && args[4]&calls.PolicyOfAddress != 0:
		r = mem.Span(mem.PageDown(mem.Addr(args[3])), mem.PageSize)
	case nr == sys.Madvise || nr == sys.Msync || nr == sys.Mincore || nr == sys.Mbind || nr == sys.SetMempolicyHomeNode:
		r = rangeAt(args, 0)
	default:
		return r, false
	}
	return r, r.Start%mem.PageSize == 0
}

// Advise makes a madvise in every replica, but keeps the pages of loaded code from being dropped. They
// would come back from the file, without their patches and breakpoints.
func Advise(c execute.Call) error {
	sp, r, advice := space.Of(c.Set().Process()), rangeAt(c.Args(), 0), int32(c.Args()[2])
	drops := advice == unix.MADV_DONTNEED || advice == unix.MADV_DONTNEED_LOCKED || advice == calls.MadvGuardInstall
	if !drops || r.Start%mem.PageSize != 0 || !sp.HasCodeIn(r) {
		return c.InEach()
	}
	if advice == calls.MadvGuardInstall {
		return c.Fail(unix.EINVAL) // Kernels before 6.15 guard no file's pages.
	}
	var result calls.Result
	for _, part := range sp.OutsideCode(r) {
		got, err := c.InAll(func(t *replica.Thread) replica.Request { return replica.Advise(t.OwnRange(part), uint64(advice)) })
		if err != nil {
			return err
		}
		result = cmp.Or(result, got)
	}
	return c.Return(result)
}
