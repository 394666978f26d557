package monitor

import (
	"fmt"
	"io"

	"golang.org/x/sys/unix"

	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// shmat attaches a System V segment in the leader, and maps a copy of it in each follower.
func (s *set) shmat() error {
	const readOnly, round, remap, executable = 0o10000, 0o20000, 0o40000, 0o100000
	args := s.calls[0].Args
	id, at, flags := int32(args[0]), mem.Addr(args[1]), args[2]
	var info unix.SysvShmDesc
	if _, err := unix.SysvShmCtl(int(id), unix.IPC_STAT, &info); err != nil {
		return s.answer(failure(err.(unix.Errno)))
	}
	n := &newMapping{Range: mem.Span(at, mem.PageUp(info.Segsz)), prot: readWrite, flags: unix.MAP_SHARED}
	if flags&readOnly != 0 {
		n.prot = unix.PROT_READ
	}
	if flags&(executable|remap) != 0 {
		return s.refuse("shmat with SHM_EXEC or SHM_REMAP", "the segment could not be kept apart from other memory")
	}
	if flags&round != 0 {
		n.Range = mem.Span(mem.PageDown(at), n.Size())
	}
	if at != 0 {
		n.flags |= unix.MAP_FIXED_NOREPLACE
	}
	key := objectID{inode: uint64(id), segment: true}
	n.object = s.m.sharing.objects[key]
	if n.object == nil {
		var err error
		if n.object, err = s.m.newObject(key, fmt.Sprint("segment ", id)); err != nil {
			return err
		}
	}
	s.mapping = n.object
	defer s.m.sweepShared()
	defer func() { s.mapping = nil }()
	if placed, err := s.place(n); err != nil {
		return err
	} else if !placed {
		return s.answer(failure(unix.ENOMEM))
	}
	result, err := s.leader().try(call(unix.SYS_SHMAT, args[0], uint64(n.Start), flags))
	if err != nil {
		return err
	}
	if result.Failed() {
		if at == 0 {
			s.space.layout.Release(n.Range)
		}
		return s.answer(result)
	}
	return s.attachCopies(n)
}

func (s *set) attachCopies(n *newMapping) error {
	if n.object.size == 0 {
		if err := n.object.resize(int64(n.Size())); err != nil {
			return err
		}
		if err := n.object.fill(memoryFile{s.leader(), n.Start}, 0, n.object.size, true); err != nil {
			return err
		}
	}
	err := each(s.followers(), func(t *thread) error {
		return t.lend(n.object.copies[t.replica], func(fd tracee.FD) error {
			return t.do(mapping(mem.Span(t.own(n.Start), n.Size()), n.prot, unix.MAP_SHARED|unix.MAP_FIXED_NOREPLACE, fd, 0))
		})
	})
	if err == nil {
		err = s.mapped(n)
	}
	if err != nil {
		return err
	}
	return s.answerAddress(n.Start)
}

// memoryFile reads a replica's memory as a file that starts at an address.
type memoryFile struct {
	memory mem.Memory
	start  mem.Addr
}

func (f memoryFile) ReadAt(into []byte, offset int64) (int, error) {
	n := f.memory.Read(f.start.Add(uint64(offset)), into)
	if n < len(into) {
		return n, io.ErrUnexpectedEOF
	}
	return n, nil
}

func (s *set) shmdt() error {
	at := mem.Addr(s.calls[0].Args[0])
	result, err := s.leader().try(s.leader().asMade())
	if err != nil {
		return err
	}
	if shared, ok := s.space.sharedAt(at); ok && !result.Failed() && s.space.layout.Standing(shared.Range) != layout.Forbidden {
		if err := doAll(s.followers(), func(t *thread) request { return unmapping(mem.Span(t.own(at), shared.Size())) }); err != nil {
			return err
		}
		if err := s.unmapped(shared.Range); err != nil {
			return err
		}
	}
	return s.answer(result)
}
