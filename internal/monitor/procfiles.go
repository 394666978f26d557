package monitor

import (
	"bytes"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// mapsFile stands in for an open /proc/PID/maps or the like. The leader's descriptor is replaced by
// a file that holds the leader's text. Followers read their own, which has the same length.
type mapsFile struct {
	inode uint64
	texts [][]byte // by replica
}

// ownMemory starts the name of every memfd that holds memory of tandem's.
const ownMemory = "tandem"

// opened looks at a file that the leader has just opened, whatever path led to it.
func (s *set) opened(fd tracee.FD) error {
	link := s.leader().tid.FDPath(fd)
	target, _ := os.Readlink(link) // Another thread may have closed it already.
	if strings.HasPrefix(target, "/memfd:"+ownMemory) {
		return s.refuse("opening "+report.Escape(target), "it is tandem's own memory")
	}
	id, name := threadFile(target)
	if id == 0 || !tracee.InProc(link) {
		return nil
	}
	if name == "mem" {
		return s.refuse("opening "+report.Escape(target), "through it, a replica could change memory unchecked")
	}
	owner, tandems := s.m.owner(id)
	if name == "status" && owner == s.process {
		s.showCores(fd)
	}
	switch name {
	case "maps", "smaps", "smaps_rollup":
		if owner != nil && owner.space != nil {
			return s.standIn(fd, owner.space)
		}
	case "map_files", "numa_maps", "pagemap", "syscall":
	default:
		if !tandems || !openForWriting(link) {
			return nil
		}
	}
	if owner == nil && !tandems {
		return nil
	}
	return s.deny(fd)
}

// threadFile splits a path at the last folder that could be a thread's in /proc.
func threadFile(file string) (id tracee.TID, name string) {
	folder, name := path.Split(file)
	for _, part := range slices.Backward(strings.Split(folder, "/")) {
		if id = tracee.ParseTID(part); id != 0 {
			break
		}
	}
	return id, name
}

// openForWriting reads the mode of a descriptor's link, which shows how it was opened.
func openForWriting(link string) bool {
	info, err := os.Lstat(link)
	return err == nil && info.Mode()&0o200 != 0
}

// deny takes back a descriptor. Programs that go through /proc expect some files to be closed to them.
func (s *set) deny(fd tracee.FD) error {
	s.dropDuplicate(fd)
	if _, err := s.leader().try(call(unix.SYS_CLOSE, uint64(fd))); err != nil {
		return err
	}
	return s.answer(failure(unix.EACCES))
}

// standIn replaces an open list of a space's mappings.
func (s *set) standIn(fd tracee.FD, of *space) error {
	text, err := os.ReadFile(s.leader().tid.FDPath(fd))
	if err != nil {
		return s.deny(fd)
	}
	file := &mapsFile{}
	for r := range s.threads {
		// Another process's addresses are just input, and the same for all.
		if of != s.space {
			r = 0
		}
		file.texts = append(file.texts, of.renderMaps(string(text), r))
	}
	return s.holding(&s.space.lock, func() error { return s.replaceFile(fd, file) })
}

// renderMaps rewrites the leader's list for one replica, without tandem's own mappings.
func (sp *space) renderMaps(text string, replica int) []byte {
	var out bytes.Buffer
	hidden := false
	for line := range strings.Lines(text) {
		m, isMapping := tracee.ParseMapping(line)
		if m.Name == "[rollup]" {
			// It runs from the lowest mapping to the highest, and those may be tandem's.
			fmt.Fprintf(&out, "%012x-%012x %s 00000000 00:00 0 %s\n", 0, userLimit-mem.PageSize, m.Perms, m.Name)
			continue
		}
		if isMapping {
			hidden = sp.layout.Private(m.Range)
		}
		if hidden {
			continue
		}
		if start := sp.layout.Translate(m.Start, replica); isMapping && sp.layout.Describe(m.Start) != "" {
			_, rest, _ := strings.Cut(line, " ")
			line = fmt.Sprintf("%012x-%012x %s", uint64(start), uint64(start.Add(m.Size())), rest)
		}
		out.WriteString(line)
	}
	return out.Bytes()
}

func (s *set) replaceFile(fd tracee.FD, file *mapsFile) error {
	leader := s.leader()
	flags, err := leader.try(call(unix.SYS_FCNTL, uint64(fd), unix.F_GETFD))
	if err != nil || flags.Failed() {
		return err
	}
	made, copied, err := leader.newMemory("maps")
	if err != nil {
		return err
	}
	defer copied.Close()
	var stat unix.Stat_t
	if _, err := copied.Write(file.texts[0]); err != nil {
		return err
	}
	if err := unix.Fstat(int(copied.Fd()), &stat); err != nil {
		return err
	}
	if s.mapsFiles == nil {
		s.mapsFiles = map[tracee.FD]*mapsFile{}
	}
	file.inode, s.mapsFiles[fd] = stat.Ino, file
	s.m.withdrawTransfers()
	s.dropDuplicate(fd)
	if err := leader.do(call(unix.SYS_DUP3, uint64(made), uint64(fd), uint64(flags&unix.FD_CLOEXEC)*unix.O_CLOEXEC)); err != nil {
		return err
	}
	return leader.close(made)
}

// mapsView is a read from a mapsFile that is about to happen. The zero value is any other call.
type mapsView struct {
	file   *mapsFile
	offset uint64
}

func (s *set) mapsBeingRead() mapsView {
	made := s.calls[0]
	fd := tracee.FD(made.Args[0])
	file := s.mapsFiles[fd]
	if file == nil || made.Nr != unix.SYS_READ && made.Nr != unix.SYS_PREAD64 && made.Nr != unix.SYS_READV {
		return mapsView{}
	}
	var stat unix.Stat_t
	if unix.Stat(s.leader().tid.FDPath(fd), &stat) != nil || stat.Ino != file.inode {
		delete(s.mapsFiles, fd)
		return mapsView{}
	}
	if made.Nr == unix.SYS_PREAD64 {
		return mapsView{file, made.Args[3]}
	}
	offset, _ := s.leader().tid.Position(fd)
	return mapsView{file, offset}
}

// show replaces what each follower has just been given by its own text.
func (v mapsView) show(s *set, length uint64) {
	if v.file == nil {
		return
	}
	for _, t := range s.followers() {
		text, args := v.file.texts[t.replica], s.calls[t.replica].Args
		text = text[min(v.offset, uint64(len(text))):min(v.offset+length, uint64(len(text)))]
		if s.calls[0].Nr != unix.SYS_READV {
			t.Write(mem.Addr(args[1]), text)
			continue
		}
		for i := uint64(0); i < args[2] && len(text) > 0; i++ {
			vector, _ := mem.Load[[2]uint64](t, mem.Addr(args[1]).Add(i*2*word))
			n := min(vector[1], uint64(len(text)))
			t.Write(mem.Addr(vector[0]), text[:n])
			text = text[n:]
		}
	}
}
