package procfs

import (
	"bytes"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/passfd"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/tracee"
)

// mapsFile is an open /proc/PID/maps or the like. The leader's descriptor is replaced by a file that
// holds the leader's text. Followers read their own, which has the same length.
type mapsFile struct {
	inode uint64
	texts [][]byte // by replica
}

// emulateMaps replaces an open list of a space's mappings.
func (f *Files) emulateMaps(c *check.Call, fd tracee.FD, of *space.Space) error {
	leader, err := c.Set().StopLeader()
	if err != nil {
		return err
	}
	text, err := os.ReadFile(leader.ID().FDPath(fd))
	if err != nil {
		return f.deny(c, fd)
	}
	file := &mapsFile{}
	for r := range c.Set().Threads() {
		// Another process's addresses are just input, and the same for all.
		if of != space.Of(c.Set().Process()) {
			r = 0
		}
		file.texts = append(file.texts, render(string(text), of.Layout, r, leader.ABI().UserLimit))
	}
	return c.Set().Locked(func() error { return f.replace(leader, fd, file) })
}

// render rewrites the leader's list for one replica, without tandem's own mappings.
func render(text string, l *layout.Layout, replica int, userLimit mem.Addr) []byte {
	var out bytes.Buffer
	hidden := false
	for line := range strings.Lines(text) {
		m, isMapping := tracee.ParseMapping(line)
		if m.Name == "[rollup]" {
			// It runs from the lowest mapping to the highest, and those may be tandem's.
			fmt.Fprintf(&out, "%012x-%012x %s 00000000 00:00 0 %s\n", 0, uint64(userLimit-mem.PageSize), m.Perms, m.Name)
			continue
		}
		if isMapping {
			hidden = l.IsHidden(m.Range)
		}
		if hidden {
			continue
		}
		if start := l.Translate(m.Start, replica); isMapping && l.Describe(m.Start) != "" {
			_, rest, _ := strings.Cut(line, " ")
			line = fmt.Sprintf("%012x-%012x %s", uint64(start), uint64(start.Add(m.Size())), rest)
		}
		out.WriteString(line)
	}
	return out.Bytes()
}

func (f *Files) replace(leader replica.Stopped, fd tracee.FD, file *mapsFile) error {
	flags, err := leader.Try(replica.Call(sys.Fcntl, uint64(fd), unix.F_GETFD))
	if err != nil || flags.Failed() {
		return err
	}
	made, copied, err := passfd.NewMemory(leader, "maps")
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
	if f.maps == nil {
		f.maps = map[tracee.FD]*mapsFile{}
	}
	file.inode, f.maps[fd] = stat.Ino, file
	f.watcher.OpensMaps()
	f.duplicates.Drop(fd)
	if err := leader.Do(replica.Call(sys.Dup3, uint64(made), uint64(fd), uint64(flags&unix.FD_CLOEXEC)*unix.O_CLOEXEC)); err != nil {
		return err
	}
	return leader.Do(replica.Close(made))
}

// Read is a read from such a file that is about to happen. The zero value is any other call.
type Read struct {
	file   *mapsFile
	offset uint64
}

// BeforeCall returns what a call will read.
func (f *Files) BeforeCall(c *check.Call) Read {
	fd, leader := tracee.FD(c.Args()[0]), c.Set().Leader().ID()
	file := f.maps[fd]
	if file == nil || c.Nr() != sys.Read && c.Nr() != sys.Pread64 && c.Nr() != sys.Readv {
		return Read{}
	}
	var stat unix.Stat_t
	if unix.Stat(leader.FDPath(fd), &stat) != nil || stat.Ino != file.inode {
		delete(f.maps, fd)
		return Read{}
	}
	if c.Nr() == sys.Pread64 {
		return Read{file, c.Args()[3]}
	}
	offset, _ := leader.Position(fd)
	return Read{file, offset}
}

// Show replaces what each follower has just been given by its own text.
func (r Read) Show(c *check.Call) {
	if r.file == nil {
		return
	}
	for _, t := range c.Set().Followers() {
		text, args := r.file.texts[t.Index()], c.Of(t.Index()).Args
		text = text[min(r.offset, uint64(len(text))):min(r.offset+uint64(c.Result()), uint64(len(text)))]
		if c.Nr() != sys.Readv {
			t.Write(mem.Addr(args[1]), text)
			continue
		}
		for i := uint64(0); i < args[2] && len(text) > 0; i++ {
			vector, _ := t.ABI().LoadIovec(t, mem.Addr(args[1]), i)
			n := min(vector.Size(), uint64(len(text)))
			t.Write(vector.Start, text[:n])
			text = text[n:]
		}
	}
}
