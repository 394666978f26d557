package monitor

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/mem"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// sharing is the memory that the program's processes share. Each replica has its own: the
// leader the real file or segment, and every follower a copy, which its processes share in turn.
type sharing struct {
	objects map[objectID]*sharedObject
	walls   []*os.File // each replica's clocks for shared words
	orphans []orphan
	turn    turn
}

// objectID is a file's device and inode, or a System V segment's id.
type objectID struct {
	device, inode uint64
	segment       bool
}

// sharedObject is one piece of shared memory. For anonymous memory it is only an identity.
type sharedObject struct {
	name   string   // escaped
	source *os.File // the real file, if it is one
	size   int64
	copies []*os.File // by replica, from 1
}

// sharedMapping is where a space has some of an object.
type sharedMapping struct {
	mem.Range
	object *sharedObject
	offset uint64
}

func (sp *space) sharedAt(a mem.Addr) (sharedMapping, bool) {
	for _, shared := range sp.shared {
		if shared.Contains(a) {
			return shared, true
		}
	}
	return sharedMapping{}, false
}

// findObject gives a shared mapping its object. A file that nothing here can write through a
// mapping needs none: all replicas map the real one.
func (s *set) findObject(n *newMapping) error {
	if kind := n.flags & unix.MAP_TYPE; kind != unix.MAP_SHARED && kind != unix.MAP_SHARED_VALIDATE {
		return nil
	}
	if n.path == "" {
		n.object = new(sharedObject)
		return nil
	}
	id := objectID{device: n.stat.Dev, inode: n.stat.Ino}
	if n.object = s.m.sharing.objects[id]; n.object == nil {
		if !openForWriting(n.path) {
			return nil
		}
		source, err := s.openMapped(n)
		if err != nil {
			return err
		}
		if n.object, err = s.m.newObject(id, report.Escape(nameOf(n.path))); err != nil {
			return err
		}
		n.object.source = source
	}
	s.mapping = n.object
	return n.object.followSize()
}

func (m *monitor) newObject(id objectID, name string) (*sharedObject, error) {
	object := &sharedObject{name: name, copies: make([]*os.File, m.Replicas)}
	for r := 1; r < m.Replicas; r++ {
		var err error
		if object.copies[r], err = tracee.NewMemory(ownMemory+"-copy", 0); err != nil {
			return nil, err
		}
	}
	if m.sharing.objects == nil {
		m.sharing.objects = map[objectID]*sharedObject{}
	}
	m.sharing.objects[id] = object
	m.withdrawTransfers()
	return object, nil
}

// resize gives the copies a new size.
func (o *sharedObject) resize(size int64) error {
	o.size = size
	for _, copied := range o.copies[1:] {
		if err := copied.Truncate(size); err != nil {
			return fmt.Errorf("cannot copy %s for a follower: %w", o.name, err)
		}
	}
	return nil
}

// followSize makes the copies as long as the file, and fills what is new.
func (o *sharedObject) followSize() error {
	info, err := o.source.Stat()
	if err != nil || info.Size() == o.size {
		return err
	}
	before := o.size
	if err := o.resize(info.Size()); err != nil {
		return err
	}
	return o.fill(o.source, before, info.Size(), true)
}

// fill copies a range of the real memory. Where the copies are fresh, zeroes are left as holes.
func (o *sharedObject) fill(from io.ReaderAt, start, end int64, fresh bool) error {
	buffer := make([]byte, max(0, min(end-start, 64<<10)))
	for at := start; at < end; at += int64(len(buffer)) {
		n, err := from.ReadAt(buffer[:min(end-at, int64(len(buffer)))], at)
		if err != nil && !errors.Is(err, io.EOF) {
			return fmt.Errorf("cannot copy %s for a follower: %w", o.name, err)
		}
		if fresh && slices.Max(buffer) == 0 {
			continue
		}
		for _, copied := range o.copies[1:] {
			if _, err := copied.WriteAt(buffer[:n], at); err != nil {
				return fmt.Errorf("cannot copy %s for a follower: %w", o.name, err)
			}
		}
	}
	return nil
}

// mirrorFiles repeats in the copies what a call has just done to a mapped file.
func (s *set) mirrorFiles(result calls.Result) error {
	if len(s.m.sharing.objects) == 0 {
		return nil
	}
	made := s.calls[0]
	fd, positioned := tracee.FD(made.Args[0]), false
	switch made.Nr {
	case unix.SYS_WRITE, unix.SYS_WRITEV, unix.SYS_SENDFILE:
	case unix.SYS_PWRITE64, unix.SYS_PWRITEV, unix.SYS_PWRITEV2:
		positioned = int64(made.Args[3]) >= 0
	case unix.SYS_FTRUNCATE, unix.SYS_FALLOCATE:
		result = 0
	default:
		return nil
	}
	var stat unix.Stat_t
	if unix.Stat(s.leader().tid.FDPath(fd), &stat) != nil {
		return nil
	}
	object := s.m.sharing.objects[objectID{device: stat.Dev, inode: stat.Ino}]
	if object == nil {
		return nil
	}
	end := made.Args[3] + uint64(result)
	if !positioned {
		end, _ = s.leader().tid.Position(fd)
	}
	if err := object.followSize(); err != nil {
		return err
	}
	return object.fill(object.source, max(0, int64(end)-int64(result)), min(int64(end), object.size), false)
}

// madeWritable announces that the leader's stores to an object reach the outside unchecked.
func (s *set) madeWritable(object *sharedObject) error {
	if object == nil || object.copies == nil {
		return nil
	}
	if s.m.Policy == calls.Strict {
		return s.refuse("a writable shared mapping of "+object.name, "the leader's stores to it cannot be checked, which --policy strict forbids")
	}
	return s.m.weaken(s.space.program + " has a writable shared mapping of a file or segment: the leader's stores to it are not checked")
}

// addShared records a shared mapping in place of whatever was there.
func (s *set) addShared(shared sharedMapping) error {
	sp := s.space
	sp.cutShared(shared.Range)
	sp.shared, s.mapping = append(sp.shared, shared), nil
	sp.shares = sp.shares || shared.object.copies != nil
	return s.mapSharedWall()
}

func (s *set) dropShared(r mem.Range) {
	if s.space.cutShared(r) {
		s.m.sweepShared()
	}
}

func (sp *space) cutShared(r mem.Range) bool {
	if !slices.ContainsFunc(sp.shared, func(shared sharedMapping) bool { return shared.Overlaps(r) }) {
		return false
	}
	var kept []sharedMapping
	for _, old := range sp.shared {
		for _, part := range without(old.Range, r) {
			kept = append(kept, sharedMapping{part, old.object, old.offset + uint64(part.Start-old.Start)})
		}
	}
	sp.shared = kept
	return true
}

// sweepShared drops the objects that no process maps. Their copies could go stale.
func (m *monitor) sweepShared() {
	used := map[*sharedObject]bool{}
	for s := range m.sets {
		used[s.mapping] = true
		if s.home != nil {
			for _, shared := range s.home.shared {
				used[shared.object] = true
			}
		}
	}
	m.sharing.orphans = slices.DeleteFunc(m.sharing.orphans, func(o orphan) bool { return !used[o.object] })
	for id, object := range m.sharing.objects {
		if !used[object] {
			delete(m.sharing.objects, id)
			for _, file := range append(object.copies, object.source) {
				file.Close() // Closing a nil file does nothing.
			}
		}
	}
}

// mapSharedWall gives a space the clocks for shared words, before any op on one is ordered.
func (s *set) mapSharedWall() error {
	sp, all := s.space, &s.m.sharing
	if sp.sharedWall || sp.private == nil || len(sp.shared) == 0 {
		return nil
	}
	for len(all.walls) < len(s.threads) {
		wall, err := tracee.NewMemory(ownMemory, abi.WallSize)
		if err != nil {
			return err
		}
		all.walls = append(all.walls, wall)
	}
	sp.sharedWall = true
	return each(s.threads, func(t *thread) error {
		return t.lend(all.walls[t.replica], func(fd tracee.FD) error {
			return t.do(mapping(t.private().SharedWall(), readWrite, unix.MAP_SHARED|unix.MAP_FIXED, fd, 0))
		})
	})
}
