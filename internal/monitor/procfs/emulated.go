package procfs

import (
	"os"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/monitor/check"
	"tandem/internal/monitor/passfd"
	"tandem/internal/monitor/replica"
	"tandem/internal/monitor/space"
	"tandem/internal/tracee"
)

// ownFile is an open /proc/PID/maps or the like. The leader's descriptor is replaced by a file that
// holds the leader's text. Followers read their own, which has the same length.
type ownFile struct {
	inode   uint64
	texts   [][]byte // by replica
	read    func() ([][]byte, error)
	wasRead bool
}

// emulate replaces an open file that shows the addresses of a space.
func (f *Files) emulate(c *check.Call, fd tracee.FD, path string, of *space.Space, show view) error {
	leader, err := c.Set().StopLeader()
	if err != nil {
		return err
	}
	// Another process's addresses are just input, and the same for all.
	isOwn, replicas, limit := of == space.Of(c.Set().Process()), len(c.Set().Threads()), leader.ABI().UserLimit
	readFrom := func(path string) (texts [][]byte, err error) {
		text, err := os.ReadFile(path)
		for r := range replicas {
			if !isOwn {
				r = 0
			}
			texts = append(texts, show(string(text), of, r, limit))
		}
		padAlike(texts)
		return texts, err
	}
	file := &ownFile{read: func() ([][]byte, error) { return readFrom(path) }}
	if file.texts, err = readFrom(leader.ID().FDPath(fd)); err != nil {
		return f.deny(c, fd)
	}
	return c.Set().Locked(func() error { return f.replace(leader, fd, file) })
}

func (f *Files) replace(leader replica.Stopped, fd tracee.FD, file *ownFile) error {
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
	if f.emulated == nil {
		f.emulated = map[tracee.FD]*ownFile{}
	}
	file.inode, f.emulated[fd] = stat.Ino, file
	f.watcher.OpensEmulated()
	f.duplicates.Drop(fd)
	if err := leader.Do(replica.Call(sys.Dup3, uint64(made), uint64(fd), uint64(flags&unix.FD_CLOEXEC)*unix.O_CLOEXEC)); err != nil {
		return err
	}
	return leader.Do(replica.Close(made))
}

// Read is a read from such a file that is about to happen. The zero value is any other call.
type Read struct {
	texts  [][]byte
	offset uint64
}

// BeforeCall returns what a call will read.
func (f *Files) BeforeCall(c *check.Call) Read {
	fd, leader := tracee.FD(c.Args()[0]), c.Set().Leader().ID()
	file := f.emulated[fd]
	if file == nil || c.Nr() != sys.Read && c.Nr() != sys.Pread64 && c.Nr() != sys.Readv {
		return Read{}
	}
	var stat unix.Stat_t
	if unix.Stat(leader.FDPath(fd), &stat) != nil || stat.Ino != file.inode {
		delete(f.emulated, fd)
		return Read{}
	}
	if c.Nr() == sys.Pread64 {
		return file.readAt(c.Args()[3], leader, fd)
	}
	offset, _ := leader.Position(fd)
	return file.readAt(offset, leader, fd)
}

// readAt brings a file up to date that is being read from its start again.
func (file *ownFile) readAt(offset uint64, leader tracee.TID, fd tracee.FD) Read {
	if offset == 0 && file.wasRead {
		if copied, err := leader.OpenShared(fd); err == nil {
			defer copied.Close()
			// The thread that it is about may have ended. The last texts then stay.
			if texts, err := file.read(); err == nil && copied.Truncate(0) == nil {
				_, _ = copied.Write(texts[0]) // A text that is cut short is so for all.
				file.texts = texts
			}
		}
	}
	file.wasRead = true
	return Read{file.texts, offset}
}

// Show replaces what each follower has just been given by its own text.
func (r Read) Show(c *check.Call) {
	if r.texts == nil {
		return
	}
	for _, t := range c.Set().Followers() {
		text, args := r.texts[t.Index()], c.Of(t.Index()).Args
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
