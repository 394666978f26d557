package monitor

import (
	"errors"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/image"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// hugePage is the alignment that lets the kernel back a large mapping with huge pages.
const hugePage = 2 << 20

// newMapping is an mmap call on its way through the monitor.
type newMapping struct {
	mem.Range
	prot, flags uint64
	fd          tracee.FD
	offset      uint64

	path   string // a link to the file; "" for anonymous memory
	stat   unix.Stat_t
	elf    *binaryFile
	object *sharedObject // for memory that processes can share
}

func (n *newMapping) fixed() bool { return n.flags&(unix.MAP_FIXED|unix.MAP_FIXED_NOREPLACE) != 0 }

// readable adds PROT_READ to any access. The processor lets the kernel read such a page anyway,
// and the monitor must see all that the kernel can.
func readable(prot uint64) uint64 {
	if prot&(unix.PROT_WRITE|unix.PROT_EXEC) != 0 {
		return prot | unix.PROT_READ
	}
	return prot
}

func (s *set) mmap() error {
	args := s.calls[0].Args
	n := &newMapping{Range: mem.Span(mem.Addr(args[0]), mem.PageUp(args[1])), prot: readable(args[2]), flags: args[3], fd: tracee.FD(args[4]), offset: args[5]}
	switch {
	case args[1] == 0 || n.offset%mem.PageSize != 0 || n.fixed() && n.Start%mem.PageSize != 0:
		return s.answer(failure(unix.EINVAL))
	case args[1] > 1<<47:
		return s.answer(failure(unix.ENOMEM))
	}
	if errno := s.identify(n); errno != 0 {
		return s.answer(failure(errno))
	}
	if err := s.findObject(n); err != nil {
		return err
	}
	placed, err := s.place(n)
	if !placed {
		return errors.Join(err, s.answer(failure(unix.ENOMEM)))
	}
	result, err := s.mapInAll(n)
	if err != nil {
		return err
	}
	if result.Failed() {
		if !n.fixed() {
			s.space.layout.Release(n.Range)
		}
		return s.answer(result)
	}
	if err := s.mapped(n); err != nil {
		return err
	}
	return s.answerAddress(n.Start)
}

// identify finds out what file a call would map.
func (s *set) identify(n *newMapping) unix.Errno {
	const zeroDevice = 1<<8 | 5
	if n.flags&unix.MAP_ANONYMOUS != 0 {
		return 0
	}
	path := s.leader().tid.FDPath(n.fd)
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
	if n.flags&unix.MAP_TYPE == unix.MAP_PRIVATE && (n.prot&unix.PROT_EXEC != 0 || n.offset == 0 && (n.flags&unix.MAP_DENYWRITE != 0 || s.calledFromLoader())) {
		n.elf, _ = s.m.openBinary(path) // A file that is no ELF image is mapped as data.
	}
	return 0
}

func (s *set) calledFromLoader() bool {
	mod, _ := s.leader().moduleAt(s.leader().regs.PC())
	return mod != nil && mod == s.space.loader()
}

// loader is the module that loads libraries: the interpreter, or else the program.
func (sp *space) loader() *module {
	if len(sp.modules) > 1 && sp.modules[0].file.Interp() != "" {
		return sp.modules[1]
	}
	return sp.modules[0]
}

// place chooses the mapping's address, or checks the one that the program demands.
func (s *set) place(n *newMapping) (bool, error) {
	sp := s.space
	if n.fixed() {
		if err := s.checkRange("mmap", n.Range); err != nil {
			return false, err
		}
	} else {
		request := layout.Request{Size: n.Size()}
		if !slices.ContainsFunc(s.threads, func(t *thread) bool { return mem.Addr(s.calls[t.replica].Args[0]) != t.own(n.Start) }) {
			request.Hint = n.Start
		}
		if n.Size()%hugePage == 0 || n.flags&unix.MAP_HUGETLB != 0 {
			request.Align = hugePage
		}
		switch {
		case n.flags&unix.MAP_32BIT != 0:
			request.Zone = layout.Low
		case n.elf != nil:
			request = sp.imageRequest(n.elf, n.Size())
		case n.prot&unix.PROT_EXEC != 0, n.prot == unix.PROT_NONE && n.path == "" && sp.loader().isLoader && s.calledFromLoader():
			// The second is how glibc reserves room for a library that needs more than page alignment.
			request.Zone = layout.Image
		case n.object != nil:
			request.Zone = layout.Shared
		}
		start, ok := sp.layout.Place(request)
		if !ok {
			return false, nil
		}
		n.Range = mem.Span(start, n.Size())
	}
	err := s.mappedAtEqualAddresses(n.Range)
	if err == nil && n.prot&unix.PROT_EXEC != 0 {
		if n.path == "" || n.object != nil {
			s.disableVDSO()
		}
		err = s.madeExecutable(n.Range)
	}
	if err == nil && n.prot&unix.PROT_WRITE != 0 {
		err = s.madeWritable(n.object)
	}
	return err == nil, err
}

// checkRange refuses a call that would change memory that is not the program's.
func (s *set) checkRange(name string, r mem.Range) error {
	if s.space.layout.Standing(r) == layout.Forbidden {
		return s.refuse(name+" of "+r.Start.String()+" to "+r.End.String(), "that range reaches into tandem's own memory or another replica's")
	}
	return nil
}

func (s *set) mappedAtEqualAddresses(r mem.Range) error {
	if l := s.space.layout; l.Level() != layout.Full || l.Standing(r) != layout.Common {
		return nil
	}
	return s.m.weaken(s.space.program + " maps memory at a fixed address, which is the same in every replica")
}

func (s *set) madeExecutable(r mem.Range) error {
	if s.space.layout.Level() == layout.None || s.threads[1].own(r.Start) != r.Start {
		return nil
	}
	if mod := s.space.modules[0]; mod.file.Fixed() && mod.extent(s.leader()).Covers(r) {
		return nil
	}
	return s.m.weaken(s.space.program + " makes pages executable at the same addresses in every replica, so reuse of that code is not detected")
}

// mapInAll returns the leader's result. If that is a failure, no replica has the mapping.
func (s *set) mapInAll(n *newMapping) (calls.Result, error) {
	flags := n.flags
	if !n.fixed() {
		flags |= unix.MAP_FIXED_NOREPLACE
	}
	build := func(t *thread, fd tracee.FD) request {
		return mapping(mem.Span(t.own(n.Start), n.Size()), n.prot, flags, fd, n.offset)
	}
	if n.path == "" {
		return s.runInAll(func(t *thread) request { return build(t, -1) })
	}
	result, err := s.leader().try(build(s.leader(), n.fd))
	if err != nil || result.Failed() {
		return result, err
	}
	if n.object != nil {
		return result, each(s.followers(), func(t *thread) error {
			return t.lend(n.object.copies[t.replica], func(fd tracee.FD) error { return t.do(build(t, fd)) })
		})
	}
	if err := s.lendMapped(n); err != nil {
		return 0, err
	}
	return result, doAll(s.followers(), func(t *thread) request { return build(t, s.loan.fds[t.replica]) })
}

// loan is a file that the followers keep until the program makes another call than mmap. The
// loader maps each library four times in a row.
type loan struct {
	device, inode uint64 // zero if there is none
	fds           [layout.MaxReplicas]tracee.FD
}

func (s *set) lendMapped(n *newMapping) error {
	if s.loan.device == n.stat.Dev && s.loan.inode == n.stat.Ino {
		return nil
	}
	if err := s.endLoan(); err != nil {
		return err
	}
	file, err := s.openMapped(n)
	if err != nil {
		return err
	}
	defer file.Close()
	s.loan = loan{device: n.stat.Dev, inode: n.stat.Ino}
	return each(s.followers(), func(t *thread) (err error) {
		s.loan.fds[t.replica], err = t.give(file)
		return err
	})
}

func (s *set) endLoan() error {
	ended := s.loan
	if s.loan = (loan{}); ended == s.loan {
		return nil
	}
	if err := s.land(s.followers()); err != nil {
		return err
	}
	return doAll(s.followers(), func(t *thread) request { return call(unix.SYS_CLOSE, uint64(ended.fds[t.replica])) })
}

// openMapped opens the file for followers, read-only if its permissions allow a second open.
func (s *set) openMapped(n *newMapping) (*os.File, error) {
	file, err := tracee.OpenFile(n.path)
	if errors.Is(err, os.ErrPermission) {
		return s.pids[0].Borrow(n.fd)
	}
	return file, err
}

// mapped brings the monitor's records up to date with a new mapping.
func (s *set) mapped(n *newMapping) error {
	if n.fixed() {
		s.space.layout.Claim(n.Range)
		if err := s.forget(n.Range); err != nil {
			return err
		}
	}
	if n.object != nil {
		if err := s.addShared(sharedMapping{n.Range, n.object, n.offset}); err != nil {
			return err
		}
	}
	if n.elf == nil || n.prot&unix.PROT_EXEC == 0 {
		return nil
	}
	// A module is whole once its last code segment is in place.
	var last image.Segment
	for _, segment := range n.elf.file.Segments() {
		if segment.Executable() {
			last = segment
		}
	}
	if last.FileSize == 0 || mem.PageDown(last.Offset) != n.offset || n.Size() < last.FileSize {
		return nil
	}
	return s.addModule(n.elf, n.Start-mem.PageDown(mem.Addr(last.Vaddr)))
}

// forget drops the records of whatever was mapped in a range.
func (s *set) forget(r mem.Range) error {
	s.dropShared(r)
	return s.dropModules(r)
}
