package mapping

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/image"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/binaries"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/sharing"
	"tandem/internal/monitor/space"
	"tandem/internal/tracee"
)

// newMapping is what a call asks to have mapped.
type newMapping struct {
	mem.Range
	prot, flags uint64
	fd          tracee.FD
	offset      uint64

	path    string // a link to the file; "" for anonymous memory
	stat    unix.Stat_t
	elf     *binaries.File
	object  *sharing.Object // for memory that processes can share
	isFirst bool            // it has made that object
	done    bool            // the space has it
}

func (n *newMapping) fixed() bool { return n.flags&(unix.MAP_FIXED|unix.MAP_FIXED_NOREPLACE) != 0 }

func (n *newMapping) isPrivate() bool { return n.flags&unix.MAP_TYPE == unix.MAP_PRIVATE }

func (c change) mmap() error {
	args := c.Args()
	n := &newMapping{Range: rangeAt(c.Args(), 0), prot: replica.Readable(args[2]), flags: args[3], fd: tracee.FD(args[4]), offset: args[5]}
	switch {
	case args[1] == 0 || n.offset%mem.PageSize != 0 || n.fixed() && n.Start%mem.PageSize != 0:
		return c.Fail(unix.EINVAL)
	case args[1] > uint64(c.userLimit()) || n.fixed() && n.End > c.userLimit() && c.space.Layout.IsNarrow():
		return c.Fail(unix.ENOMEM)
	}
	if errno := c.identify(n); errno != 0 {
		return c.Fail(errno)
	}
	if !c.unshareShaderIndex(n) {
		return c.Fail(unix.ENODEV)
	}
	if err := c.findObject(n); err != nil {
		return err
	}
	return c.establish(n, c.mapInAll)
}

// establish places a mapping, has mapInAll make it, and answers the call. mapInAll returns the leader's
// result. If that is a failure, no replica has the mapping.
func (c change) establish(n *newMapping, mapInAll func(*newMapping) (calls.Result, error)) error {
	if objects := c.space.Sharing; n.object != nil {
		objects.Pin(n.object)
		defer func() { objects.Unpin(n.object, n.done) }()
	}
	if n.fixed() {
		if err := c.checkRange("mmap", n.Range); err != nil {
			return err
		}
	} else if !c.place(n) {
		c.space.NoteNoRoom(n.Size())
		return c.Fail(unix.ENOMEM)
	}
	if err := c.announce(n); err != nil {
		return err
	}
	result, err := mapInAll(n)
	if err != nil {
		return err
	}
	if result.Failed() {
		if !n.fixed() {
			c.space.Layout.Release(n.Range)
		}
		return c.Return(result)
	}
	if err := c.record(n); err != nil {
		return err
	}
	if n.isFirst {
		if err := c.joinViews(n); err != nil {
			return err
		}
	}
	return c.ReturnAddress(n.Start)
}

// identify finds out what file a call would map.
func (c change) identify(n *newMapping) unix.Errno {
	const zeroDevice = 1<<8 | 5
	if n.flags&unix.MAP_ANONYMOUS != 0 {
		return 0
	}
	path := c.Leader().ID().FDPath(n.fd)
	switch err := unix.Stat(path, &n.stat); {
	case err != nil:
		return unix.EBADF
	case n.stat.Mode&unix.S_IFMT == unix.S_IFCHR && n.stat.Rdev == zeroDevice:
		n.flags, n.offset = n.flags|unix.MAP_ANONYMOUS, 0
		return 0
	case n.stat.Mode&unix.S_IFMT != unix.S_IFREG:
		// A device's memory cannot be replicated, and other kinds of file have none.
		return unix.ENODEV
	}
	n.path = path
	// glibc's loader marks its mappings. musl's does not, but it too starts at the header.
	if n.flags&unix.MAP_TYPE == unix.MAP_PRIVATE && (n.prot&unix.PROT_EXEC != 0 || n.offset == 0 && (n.flags&unix.MAP_DENYWRITE != 0 || c.space.IsInLoader(c.Leader()))) {
		n.elf, _ = c.space.Files.Open(path) // A file that is no ELF image is mapped as data.
	}
	return 0
}

// place chooses the address of a mapping that the program leaves open, if there is room.
func (c change) place(n *newMapping) bool {
	sp, request := c.space, layout.Request{Size: n.Size(), Align: layout.AlignmentFor(n.Size())}
	if !slices.ContainsFunc(c.Set().Threads(), func(t *replica.Thread) bool { return mem.Addr(c.Of(t.Index()).Args[0]) != t.Own(n.Start) }) {
		request.Hint = n.Start
	}
	if n.flags&unix.MAP_HUGETLB != 0 {
		request.Align = layout.HugePage
	}
	switch {
	case n.flags&unix.MAP_32BIT != 0 && !sp.Layout.IsNarrow():
		request.Zone = layout.Low
	case n.elf != nil:
		request = sp.ImageRequest(n.elf, n.Size())
	case n.prot&unix.PROT_EXEC != 0, n.path == "" && sp.ReservesImage(c.Leader(), n.prot):
		request.Zone = layout.Image
	case n.object != nil:
		request.Zone = layout.Shared
	case uint64(n.Start)%request.Align == 0 && c.hintsAtOwnMemory(n):
		n.flags |= unix.MAP_FIXED_NOREPLACE
		return true
	}
	start, ok := sp.Layout.Place(request)
	if !ok && request.Zone == layout.Data {
		start, ok = sp.Layout.Borrow(request)
		n.flags |= unix.MAP_FIXED_NOREPLACE
	}
	n.Range = mem.Span(start, n.Size())
	return ok
}

// hintsAtOwnMemory reports whether each replica asks for a place that its anonymous memory has left free.
func (c change) hintsAtOwnMemory(n *newMapping) bool {
	return c.space.Layout.Own(0).Vacant(n.Range) &&
		!slices.ContainsFunc(c.Set().Followers(), func(t *replica.Thread) bool {
			own := mem.Addr(c.Of(t.Index()).Args[0])
			return own%mem.PageSize != 0 || !c.space.Same(n.Start, t.Index(), own)
		}) && c.isVacantInEach(n.Start, n.Range)
}

// announce tells of, or refuses, each way in which a mapping weakens the protection.
func (c change) announce(n *newMapping) error {
	err := c.noteAddresses(n.Range)
	if err == nil && n.prot&unix.PROT_EXEC != 0 {
		if n.path == "" || n.object != nil {
			c.space.Watcher.MakesCode()
		}
		err = c.space.NoteExecutable(n.Range)
	}
	if err == nil && n.prot&unix.PROT_WRITE != 0 && !n.isPrivate() {
		err = c.noteWritable(n.object)
	}
	return err
}

func (c change) mapInAll(n *newMapping) (calls.Result, error) {
	flags := n.flags
	validates := flags&unix.MAP_TYPE == unix.MAP_SHARED_VALIDATE && n.path != ""
	switch {
	case n.fixed():
	case validates:
		flags |= unix.MAP_FIXED // The kernel does not count the other among the valid flags.
	default:
		flags |= unix.MAP_FIXED_NOREPLACE
	}
	build := func(t *replica.Thread, fd tracee.FD) replica.Request {
		if validates && !t.IsLeader() {
			return replica.Map(t.OwnRange(n.Range), n.prot, flags&^(unix.MAP_TYPE|unix.MAP_SYNC)|unix.MAP_SHARED, fd, n.offset)
		}
		return replica.Map(t.OwnRange(n.Range), n.prot, flags, fd, n.offset)
	}
	if n.path == "" {
		return c.InAll(func(t *replica.Thread) replica.Request { return build(t, -1) })
	}
	result, err := c.Leader().Try(build(c.Set().Leader(), n.fd))
	if err != nil || result.Failed() {
		return result, err
	}
	if n.object != nil {
		return result, c.mapCopies(n.object, build)
	}
	if err := c.lend(n); err != nil {
		return 0, err
	}
	return result, c.Threads.Followers().Do(func(t *replica.Thread) replica.Request { return build(t, c.loan.fds[t.Index()]) })
}

// record brings the space up to date with a new mapping.
func (c change) record(n *newMapping) error {
	if n.fixed() {
		c.claim(n.Range)
		if err := c.space.Forget(c.Threads, n.Range); err != nil {
			return err
		}
	}
	if n.done = true; n.object != nil {
		return c.space.AddShared(c.Threads, space.Shared{Range: n.Range, Object: n.object, Offset: n.offset, Private: n.isPrivate()})
	}
	if n.path != "" && n.elf == nil && !c.space.IsInLoader(c.Leader()) {
		c.space.NoteFile(n.Range, tracee.NameOf(n.path), &n.stat)
	}
	if n.elf == nil || n.prot&unix.PROT_EXEC == 0 {
		return nil
	}
	// A module is whole once its last code segment is in place.
	var last image.Segment
	for _, segment := range n.elf.Image.Segments() {
		if segment.Executable() {
			last = segment
		}
	}
	if last.FileSize == 0 || mem.PageDown(last.Offset) != n.offset || n.Size() < last.FileSize {
		return nil
	}
	return c.space.AddModule(c.Threads, n.elf, n.Start-mem.PageDown(mem.Addr(last.Vaddr)))
}
