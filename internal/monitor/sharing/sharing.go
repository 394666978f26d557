// Package sharing keeps the memory that the program's processes share. Each replica has its own: the
// leader the real file or segment, and every follower a copy, which its processes share in turn.
package sharing

import (
	"iter"
	"os"

	"golang.org/x/sys/unix"

	"tandem/internal/tracee"
)

// ID is a file's device and inode, or a System V segment's id.
type ID struct {
	device, inode uint64
	segment       bool
}

// FileID returns that of a file.
func FileID(stat *unix.Stat_t) ID { return ID{device: stat.Dev, inode: stat.Ino} }

// SegmentID returns that of a segment.
func SegmentID(id int32) ID { return ID{inode: uint64(id), segment: true} }

// User is an address space.
type User interface {
	// Objects yields those that it maps.
	Objects() iter.Seq[*Object]
}

// Objects holds those of a run that have copies.
type Objects struct {
	replicas int
	added    func()
	byID     map[ID]*Object
	users    map[User]struct{}
	pinned   map[*Object]int // by the calls that are mapping them
}

// New returns none. added is told of each new one, before its copies are filled.
func New(replicas int, added func()) *Objects {
	return &Objects{replicas, added, map[ID]*Object{}, map[User]struct{}{}, map[*Object]int{}}
}

// Any reports whether there is one, so that writes must be mirrored.
func (all *Objects) Any() bool { return len(all.byID) > 0 }

// Find returns one, or nil.
func (all *Objects) Find(id ID) *Object { return all.byID[id] }

// Add makes one with empty copies. It takes over the real file, which a segment does not have.
func (all *Objects) Add(id ID, name string, source *os.File) (*Object, error) {
	object := &Object{Name: name, source: source, copies: make([]*os.File, all.replicas)}
	for r := 1; r < all.replicas; r++ {
		var err error
		if object.copies[r], err = tracee.NewMemory(tracee.OwnMemory+"-copy", 0); err != nil {
			return nil, err
		}
	}
	all.byID[id] = object
	all.added()
	return object, nil
}

// Pin keeps an object while a call maps it. If no space has it by the time of Unpin, it is dropped.
func (all *Objects) Pin(object *Object) { all.pinned[object]++ }

// Unpin undoes Pin.
func (all *Objects) Unpin(object *Object, mapped bool) {
	if all.pinned[object]--; all.pinned[object] == 0 {
		delete(all.pinned, object)
	}
	if !mapped {
		all.Sweep()
	}
}

// Join notes an address space that has come to map some object.
func (all *Objects) Join(u User) { all.users[u] = struct{}{} }

// Leave forgets one that has ended.
func (all *Objects) Leave(u User) {
	if _, joined := all.users[u]; joined {
		delete(all.users, u)
		all.Sweep()
	}
}

// InUse returns the objects that some space maps, anonymous ones too.
func (all *Objects) InUse() map[*Object]bool {
	used := map[*Object]bool{}
	for u := range all.users {
		for object := range u.Objects() {
			used[object] = true
		}
	}
	return used
}

// Sweep drops the objects that no process maps. Their copies could go stale.
func (all *Objects) Sweep() {
	used := all.InUse()
	for id, object := range all.byID {
		if !used[object] && all.pinned[object] == 0 {
			delete(all.byID, id)
			object.close()
		}
	}
}
