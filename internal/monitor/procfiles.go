package monitor

import (
	"bytes"
	"fmt"
	"os"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// mapsFile stands in for an open /proc/PID/maps or smaps. The leader's descriptor is replaced by
// a file that holds the leader's text. Followers read their own, which has the same length.
type mapsFile struct {
	inode uint64
	texts [][]byte // by replica
}

// opened looks at a file that the leader has just opened, whatever path led to it.
func (s *set) opened(fd tracee.FD) error {
	link := s.leader().tid.FDPath(fd)
	target, _ := os.Readlink(link) // Another thread may have closed it already.
	name := path.Base(target)
	if name != "maps" && name != "smaps" && name != "mem" {
		return nil
	}
	var system unix.Statfs_t
	if unix.Statfs(link, &system) != nil || system.Type != unix.PROC_SUPER_MAGIC {
		return nil
	}
	if name == "mem" {
		return s.refuse("opening "+target, "through it, a replica could change memory unchecked")
	}
	id, _ := strconv.Atoi(path.Base(path.Dir(target)))
	owner := s.m.threads[tracee.TID(id)]
	if owner == nil {
		return nil
	}
	if owner.replica != 0 {
		return s.refuse("opening "+target, "it would show the leader a follower's addresses")
	}
	text, err := os.ReadFile(link)
	if err != nil {
		return nil
	}
	file := &mapsFile{}
	for r := range s.threads {
		// Another process's addresses are just input, and the same for all.
		if owner.set.space != s.space {
			r = 0
		}
		file.texts = append(file.texts, owner.set.space.renderMaps(string(text), r))
	}
	return s.holding(&s.space.lock, func() error { return s.replaceFile(fd, file) })
}

// renderMaps rewrites the leader's list for one replica, without tandem's own mappings.
func (sp *space) renderMaps(text string, replica int) []byte {
	var out bytes.Buffer
	hidden := false
	for line := range strings.Lines(text) {
		m, isMapping := tracee.ParseMapping(line)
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
