package mapping

import (
	"cmp"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
)

// malformed reports whether the kernel will return without looking at what a range holds.
func malformed(r mem.Range) bool { return r.Start%mem.PageSize != 0 || r.End <= r.Start }

func (c change) munmap() error {
	r := rangeAt(c.Args(), 0)
	if malformed(r) || r.End > c.userLimit() {
		return c.Fail(unix.EINVAL)
	}
	if err := c.checkRange("munmap", r); err != nil {
		return err
	}
	if err := c.InEach(); err != nil || c.Result().Failed() {
		return err
	}
	return c.unmapped(r.Start, r)
}

func (c change) mprotect() error {
	r, prot := rangeAt(c.Args(), 0), c.Args()[2]
	if malformed(r) {
		return c.InEach()
	}
	err := c.checkRange("mprotect", r)
	if err == nil && prot&unix.PROT_EXEC != 0 {
		c.space.Watcher.MakesCode()
		err = c.space.NoteExecutable(r)
	}
	for _, shared := range c.space.Shared() {
		if err == nil && prot&unix.PROT_WRITE != 0 && shared.Overlaps(r) && !shared.Private {
			err = c.noteWritable(shared.Object)
		}
	}
	if err != nil {
		return err
	}
	if prot&unix.PROT_EXEC != 0 {
		c.eachOwn(r.Start, r, (*layout.Own).Agree) // Even a call that fails may have changed a part.
	}
	result, err := c.InAll(func(t *replica.Thread) replica.Request {
		made := c.AsMade(t)
		made.Args[2] = replica.Readable(prot)
		return made
	})
	if err != nil {
		return err
	}
	return c.Return(result)
}

func (c change) mremap() error {
	sp, args, old := c.space, c.Args(), rangeAt(c.Args(), 0)
	size, flags := mem.PageUp(args[2]), args[3]
	if old.Start%mem.PageSize != 0 || size == 0 || size > uint64(c.userLimit()) || old.End < old.Start {
		return c.Fail(unix.EINVAL)
	}
	// An old size of zero asks for a second view of the mapping at that address.
	if err := c.checkRange("mremap", mem.Span(old.Start, max(old.Size(), mem.PageSize))); err != nil {
		return err
	}
	if sp.HasCodeIn(old) {
		return c.Refuse("mremap of loaded code", "its patches cannot move")
	}
	moved, placed := mem.Span(old.Start, size), false
	added := mem.Range{Start: old.End, End: moved.End}
	keepsOld := flags&unix.MREMAP_DONTUNMAP != 0 || old.Size() == 0
	switch {
	case flags&unix.MREMAP_FIXED != 0:
		moved = mem.Span(mem.Addr(args[4]), size)
		if err := cmp.Or(c.checkRange("mremap", moved), sp.CheckCodeAt(moved)); err != nil {
			return err
		}
	case !keepsOld && (size <= old.Size() || sp.Layout.Vacant(added) || c.isVacantInEach(old.Start, added)):
		flags &^= unix.MREMAP_MAYMOVE
	case flags&unix.MREMAP_MAYMOVE == 0:
		return c.cannotGrow(old, flags)
	default:
		start, ok := sp.Layout.Place(layout.Request{Zone: sp.Layout.ZoneOf(old.Start), Size: size})
		if !ok {
			sp.NoteNoRoom(size)
			return c.cannotGrow(old, 0)
		}
		moved, placed, flags = mem.Span(start, size), true, flags|unix.MREMAP_FIXED
	}
	if err := c.noteAddresses(moved); err != nil {
		return err
	}
	if sp.Layout.ZoneOf(old.Start) == layout.Image {
		if err := c.space.NoteExecutable(moved); err != nil {
			return err
		}
	}
	result, err := c.InAll(func(t *replica.Thread) replica.Request {
		return replica.Call(sys.Mremap, uint64(t.Own(old.Start)), old.Size(), size, flags, uint64(t.Own(moved.Start)))
	})
	if err != nil {
		return err
	}
	if result.Failed() {
		if placed {
			sp.Layout.Release(moved)
		}
		return c.Return(result)
	}
	if err := c.remapped(old, moved, keepsOld); err != nil {
		return err
	}
	return c.ReturnAddress(moved.Start)
}

// cannotGrow fails an mremap for which there is no room, with any error that the kernel would find first.
func (c change) cannotGrow(old mem.Range, flags uint64) error {
	result, err := c.Leader().Try(replica.Overgrow(old, flags, c.userLimit()))
	if err != nil {
		return err
	}
	return c.Return(result)
}

func (c change) remapped(old, moved mem.Range, keepsOld bool) error {
	shared, offset, isShared := c.space.SharedAt(old.Start)
	c.claim(moved)
	if isShared {
		// This comes first, so that the object never looks unused.
		if err := c.space.AddShared(c.Threads, space.Shared{Range: moved, Object: shared.Object, Offset: offset, Private: shared.Private}); err != nil {
			return err
		}
	} else if err := c.space.Forget(c.Threads, moved); err != nil {
		return err
	}
	named := old.Start
	if old.Start == moved.Start {
		old.Start = min(moved.End, old.End)
	}
	if keepsOld || old.Size() == 0 {
		return nil
	}
	return c.unmapped(named, old)
}
