package mapping

import (
	"fmt"
	"io"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/sharing"
	"tandem/internal/monitor/space"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// findObject gives a shared mapping its object, and a private one that which its file has already. A file that
// nothing here can write through a mapping needs none: all replicas map the real one.
func (c change) findObject(n *newMapping) error {
	kind := n.flags & unix.MAP_TYPE
	isShared := kind == unix.MAP_SHARED || kind == unix.MAP_SHARED_VALIDATE
	if n.path == "" && isShared {
		n.object = new(sharing.Object)
	}
	if n.path == "" || n.elf != nil {
		return nil
	}
	id := sharing.FileID(&n.stat)
	if n.object = c.space.Sharing.Find(id); n.object == nil {
		if !isShared || !tracee.OpenForWriting(n.path) {
			return nil
		}
		source, err := c.open(n)
		if err != nil {
			return err
		}
		if n.object, err = c.space.Sharing.Add(id, report.Escape(tracee.NameOf(n.path)), source); err != nil {
			return err
		}
		n.isFirst = true
	}
	return n.object.FollowSize()
}

// joinViews has the followers' earlier read-only mappings of a file show their copy, and not the leader's stores.
func (c change) joinViews(n *newMapping) error {
	all, err := c.Leader().ID().Mappings()
	if err != nil {
		return err
	}
	name := tracee.NameOf(n.path)
	for _, m := range all {
		if _, _, known := c.space.SharedAt(m.Start); known || m.Inode != n.stat.Ino || m.Name != name || m.Perms[:3] != "r--" || c.space.HasCodeIn(m.Range) {
			continue
		}
		view, kind := space.Shared{Range: m.Range, Object: n.object, Offset: m.Offset, Private: m.Perms[3] == 'p'}, uint64(unix.MAP_SHARED)
		if view.Private {
			kind = unix.MAP_PRIVATE
		}
		if c.space.Layout.Own(0).MayName(m.Start) {
			continue // The followers may have it elsewhere.
		}
		err := c.mapCopies(n.object, func(t *replica.Thread, fd tracee.FD) replica.Request {
			return replica.Map(t.OwnRange(m.Range), unix.PROT_READ, kind|unix.MAP_FIXED, fd, m.Offset)
		})
		if err == nil {
			err = c.space.AddShared(c.Threads, view)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// noteWritable announces that the leader's stores to an object reach the outside unchecked.
func (c change) noteWritable(object *sharing.Object) error {
	if object == nil || !object.IsCopied() {
		return nil
	}
	if c.policy == calls.Strict {
		return c.Refuse("a writable shared mapping of "+object.Name, "the leader's stores to it cannot be checked, which --policy strict forbids")
	}
	object.Written = true
	return c.space.Record.Weaken(c.space.Program + " has a writable shared mapping of a file or segment: the leader's stores to it are not checked")
}

// mapCopies has each follower map its copy of an object.
func (c change) mapCopies(object *sharing.Object, build func(*replica.Thread, tracee.FD) replica.Request) error {
	return c.Threads.Followers().Each(func(t replica.Stopped) error {
		return c.channel.Lend(t, object.Copy(t.Index()), func(fd tracee.FD) error { return t.Do(build(t.Thread(), fd)) })
	})
}

// shmat attaches a System V segment in the leader, and maps a copy of it in each follower.
func (c change) shmat() error {
	const readOnly, round, remap, executable = 0o10000, 0o20000, 0o40000, 0o100000
	args := c.Args()
	id, at, flags := int32(args[0]), mem.Addr(args[1]), args[2]
	var info unix.SysvShmDesc
	if _, err := unix.SysvShmCtl(int(id), unix.IPC_STAT, &info); err != nil {
		return c.Fail(err.(unix.Errno))
	}
	n := &newMapping{Range: mem.Span(at, mem.PageUp(info.Segsz)), prot: replica.ReadWrite, flags: unix.MAP_SHARED}
	if flags&readOnly != 0 {
		n.prot = unix.PROT_READ
	}
	if flags&(executable|remap) != 0 {
		return c.Refuse("shmat with SHM_EXEC or SHM_REMAP", "the segment could not be kept apart from other memory")
	}
	if flags&round != 0 {
		n.Range = mem.Span(mem.PageDown(at), n.Size())
	}
	if at != 0 {
		n.flags |= unix.MAP_FIXED_NOREPLACE
	}
	if n.object = c.space.Sharing.Find(sharing.SegmentID(id)); n.object == nil {
		var err error
		if n.object, err = c.space.Sharing.Add(sharing.SegmentID(id), fmt.Sprint("segment ", id), nil); err != nil {
			return err
		}
	}
	return c.establish(n, c.attachInAll)
}

func (c change) attachInAll(n *newMapping) (calls.Result, error) {
	args := c.Args()
	result, err := c.Leader().Try(replica.Call(sys.Shmat, args[0], uint64(n.Start), args[2]))
	if err != nil || result.Failed() {
		return result, err
	}
	if err := n.object.Initialize(memoryFile{c.Leader(), n.Start}, int64(n.Size())); err != nil {
		return 0, err
	}
	return result, c.mapCopies(n.object, func(t *replica.Thread, fd tracee.FD) replica.Request {
		return replica.Map(t.OwnRange(n.Range), n.prot, unix.MAP_SHARED|unix.MAP_FIXED_NOREPLACE, fd, 0)
	})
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

func (c change) shmdt() error {
	at := mem.Addr(c.Args()[0])
	result, err := c.Leader().Try(c.Request())
	if err != nil {
		return err
	}
	if shared, _, ok := c.space.SharedAt(at); ok && !result.Failed() && c.space.Layout.Standing(shared.Range) != layout.Forbidden {
		err := c.Threads.Followers().Do(func(t *replica.Thread) replica.Request { return replica.Unmap(mem.Span(t.Own(at), shared.Size())) })
		if err == nil {
			err = c.unmapped(at, shared.Range)
		}
		if err != nil {
			return err
		}
	}
	return c.Return(result)
}
