package monitor

import (
	"golang.org/x/sys/unix"

	"tandem/internal/layout"
	"tandem/internal/mem"
)

// malformed reports whether the kernel will return without looking at what a range holds.
func malformed(r mem.Range) bool { return r.Start%mem.PageSize != 0 || r.End <= r.Start }

func (s *set) munmap() error {
	r := s.rangeAt(0)
	if malformed(r) || r.End > userLimit {
		return s.answer(failure(unix.EINVAL))
	}
	if err := s.checkRange("munmap", r); err != nil {
		return err
	}
	if err := s.runInEach(); err != nil || s.result.Failed() {
		return err
	}
	return s.unmapped(r)
}

func (s *set) unmapped(r mem.Range) error {
	err := s.forget(r)
	s.space.layout.Release(r)
	return err
}

func (s *set) mprotect() error {
	r, prot := s.rangeAt(0), s.calls[0].Args[2]
	if malformed(r) {
		return s.runInEach()
	}
	err := s.checkRange("mprotect", r)
	if err == nil && prot&unix.PROT_EXEC != 0 {
		s.disableVDSO()
		err = s.madeExecutable(r)
	}
	for _, shared := range s.space.shared {
		if err == nil && prot&unix.PROT_WRITE != 0 && shared.Overlaps(r) {
			err = s.madeWritable(shared.object)
		}
	}
	if err != nil {
		return err
	}
	result, err := s.runInAll(func(t *thread) request {
		made := t.asMade()
		made.args[2] = readable(prot)
		return made
	})
	if err != nil {
		return err
	}
	return s.answer(result)
}

func (s *set) mremap() error {
	sp, args, old := s.space, s.calls[0].Args, s.rangeAt(0)
	size, flags := mem.PageUp(args[2]), args[3]
	if old.Start%mem.PageSize != 0 || size == 0 || size > userLimit || old.End < old.Start {
		return s.answer(failure(unix.EINVAL))
	}
	// An old size of zero asks for a second view of the mapping at that address.
	if err := s.checkRange("mremap", mem.Span(old.Start, max(old.Size(), mem.PageSize))); err != nil {
		return err
	}
	if sp.hasCodeIn(old) {
		return s.refuse("mremap of loaded code", "its patches cannot move")
	}
	moved, placed := mem.Span(old.Start, size), false
	keepsOld := flags&unix.MREMAP_DONTUNMAP != 0 || old.Size() == 0
	switch {
	case flags&unix.MREMAP_FIXED != 0:
		moved = mem.Span(mem.Addr(args[4]), size)
		if err := s.checkRange("mremap", moved); err != nil {
			return err
		}
	case !keepsOld && (size <= old.Size() || sp.layout.Vacant(mem.Range{Start: old.End, End: moved.End})):
		flags &^= unix.MREMAP_MAYMOVE
	case flags&unix.MREMAP_MAYMOVE == 0:
		return s.answer(failure(unix.ENOMEM))
	default:
		start, ok := sp.layout.Place(layout.Request{Zone: sp.layout.ZoneOf(old.Start), Size: size})
		if !ok {
			return s.answer(failure(unix.ENOMEM))
		}
		moved, placed, flags = mem.Span(start, size), true, flags|unix.MREMAP_FIXED
	}
	if err := s.mappedAtEqualAddresses(moved); err != nil {
		return err
	}
	if sp.layout.ZoneOf(old.Start) == layout.Image {
		if err := s.madeExecutable(moved); err != nil {
			return err
		}
	}
	result, err := s.runInAll(func(t *thread) request {
		return call(unix.SYS_MREMAP, uint64(t.own(old.Start)), old.Size(), size, flags, uint64(t.own(moved.Start)))
	})
	if err != nil {
		return err
	}
	if result.Failed() {
		if placed {
			sp.layout.Release(moved)
		}
		return s.answer(result)
	}
	if err := s.remapped(old, moved, keepsOld); err != nil {
		return err
	}
	return s.answerAddress(moved.Start)
}

func (s *set) remapped(old, moved mem.Range, keepsOld bool) error {
	shared, isShared := s.space.sharedAt(old.Start)
	s.space.layout.Claim(moved)
	if isShared {
		// This comes first, so that the object never looks unused.
		if err := s.addShared(sharedMapping{moved, shared.object, shared.offset + uint64(old.Start-shared.Start)}); err != nil {
			return err
		}
	} else if err := s.forget(moved); err != nil {
		return err
	}
	if old.Start == moved.Start {
		old.Start = min(moved.End, old.End)
	}
	if keepsOld || old.Size() == 0 {
		return nil
	}
	return s.unmapped(old)
}

// brk moves a break that only the monitor knows of: the kernel's is where the program was not moved.
func (s *set) brk() error {
	sp, wanted := s.space, mem.Addr(s.calls[0].Args[0])
	if !sp.layout.Heap().Contains(wanted) {
		return s.answerAddress(sp.brk)
	}
	if from, to := mem.PageUp(sp.brk), mem.PageUp(wanted); from != to {
		result, err := s.runInAll(func(t *thread) request {
			if to < from {
				return unmapping(mem.Range{Start: t.own(to), End: t.own(from)})
			}
			return anonymous(mem.Range{Start: t.own(from), End: t.own(to)}, readWrite, 0)
		})
		if err != nil {
			return err
		}
		if result.Failed() {
			wanted = sp.brk
		}
	}
	sp.brk = wanted
	return s.answerAddress(wanted)
}
