package tracee

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// FD is a descriptor of a traced process.
type FD int32

// Path returns the name of a file in the thread's /proc folder.
func (t TID) Path(name string) string { return "/proc/" + strconv.Itoa(int(t)) + "/" + name }

// FDPath returns the /proc link to one of the thread's descriptors.
func (t TID) FDPath(fd FD) string { return t.Path("fd/" + strconv.Itoa(int(fd))) }

// NameOf returns the file that a /proc link leads to, and any other path as it is.
func NameOf(path string) string {
	if target, err := os.Readlink(path); err == nil && strings.HasPrefix(path, "/proc/") {
		return target
	}
	return path
}

// RegularFile returns the kernel's own path for an open regular file, which has no symbolic link or ".."
// in it. alone means that it has no hard link at any other path.
func (t TID) RegularFile(fd FD) (path string, alone, ok bool) {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, t.FDPath(fd), unix.AT_STATX_DONT_SYNC, unix.STATX_TYPE|unix.STATX_NLINK, &stat) != nil {
		return "", false, false
	}
	path, _ = os.Readlink(t.FDPath(fd)) // A descriptor that has just been closed has no path.
	// The link by which it was opened may be gone, and another remain.
	alone = stat.Nlink == 0 || stat.Nlink == 1 && !strings.HasSuffix(path, " (deleted)")
	return path, alone, stat.Mode&unix.S_IFMT == unix.S_IFREG && strings.HasPrefix(path, "/")
}

// Folder returns such a path for a folder, which may be relative to the thread's working one.
func (t TID) Folder(name string) (path string, ok bool) {
	if !strings.HasPrefix(name, "/") {
		name = t.Path("cwd/" + name)
	}
	fd, err := unix.Open(name, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", false
	}
	defer unix.Close(fd)
	path, err = os.Readlink(Self.FDPath(FD(fd)))
	return path, err == nil
}

// OpenForWriting reads the mode of a descriptor's link, which shows how it was opened.
func OpenForWriting(link string) bool {
	info, err := os.Lstat(link)
	return err == nil && info.Mode()&0o200 != 0
}

// Mapping is one line of /proc/PID/maps.
type Mapping struct {
	mem.Range
	Perms  string // such as r-xp
	Offset uint64
	Inode  uint64
	Name   string
}

// Executable reports whether the mapping holds code.
func (m Mapping) Executable() bool { return m.Perms[2] == 'x' }

// ParseMapping reads one line of /proc/PID/maps.
func ParseMapping(line string) (Mapping, bool) {
	fields := strings.SplitN(strings.TrimSuffix(line, "\n"), " ", 6)
	if len(fields) < 5 || len(fields[1]) != 4 {
		return Mapping{}, false
	}
	from, to, _ := strings.Cut(fields[0], "-")
	ok := true
	number := func(text string, base int) uint64 {
		n, err := strconv.ParseUint(text, base, 64)
		ok = ok && err == nil
		return n
	}
	m := Mapping{Range: mem.Range{Start: mem.Addr(number(from, 16)), End: mem.Addr(number(to, 16))},
		Perms: fields[1], Offset: number(fields[2], 16), Inode: number(fields[4], 10)}
	if len(fields) == 6 {
		m.Name = strings.TrimLeft(fields[5], " ")
	}
	return m, ok
}

// Mappings lists the thread's address space.
func (t TID) Mappings() ([]Mapping, error) {
	text, err := os.ReadFile(t.Path("maps"))
	if err != nil {
		return nil, err
	}
	var all []Mapping
	for line := range strings.Lines(string(text)) {
		if m, ok := ParseMapping(line); ok {
			all = append(all, m)
		}
	}
	return all, nil
}

// Code is a process's memory, as a file whose writes ignore page permissions, as a debugger's do.
type Code interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
}

// OpenCode opens the thread's memory in that way.
func (t TID) OpenCode() (Code, error) {
	file, err := openQuietly(t.Path("mem"), unix.O_RDWR)
	if err != nil {
		return nil, err
	}
	return file, nil
}

// OpenFile opens a file for reading without the side effects that a terminal or FIFO would have.
func OpenFile(path string) (*os.File, error) {
	return openQuietly(path, unix.O_RDONLY|unix.O_NOCTTY|unix.O_NONBLOCK)
}

// OpenToKeep is OpenFile for one of the many that may stay open. Only the tracing thread may call it.
func OpenToKeep(path string) (*os.File, error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: path, Err: err}
	}
	return os.NewFile(packed(uintptr(fd)), path), nil
}

func openQuietly(path string, flags int) (*os.File, error) {
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: path, Err: err}
	}
	return os.NewFile(uintptr(fd), path), nil
}

// Borrow returns a duplicate of one of a process's descriptors.
func (t TID) Borrow(fd FD) (*os.File, error) {
	handle, err := unix.PidfdOpen(int(t), 0)
	if err != nil {
		return nil, fmt.Errorf("pidfd_open: %w", err)
	}
	defer unix.Close(handle)
	copied, err := unix.PidfdGetfd(handle, int(fd), 0)
	if err != nil {
		return nil, fmt.Errorf("pidfd_getfd: %w", err)
	}
	return os.NewFile(uintptr(copied), t.FDPath(fd)), nil
}

// field returns the value of a "name:\tvalue" line of a /proc file.
func (t TID) field(file, name string, base int) (uint64, bool) {
	text, _ := os.ReadFile(t.Path(file)) // A thread that has ended has no fields.
	for line := range bytes.Lines(text) {
		if value, ok := bytes.CutPrefix(line, []byte(name+":")); ok {
			n, err := strconv.ParseUint(string(bytes.TrimSpace(value)), base, 64)
			return n, err == nil
		}
	}
	return 0, false
}

// Position returns the file offset of a descriptor.
func (t TID) Position(fd FD) (uint64, bool) {
	return t.field("fdinfo/"+strconv.Itoa(int(fd)), "pos", 10)
}

// Pending returns the signals that wait for a whole process.
func (t TID) Pending() SignalSet {
	set, _ := t.field("status", "ShdPnd", 16)
	return SignalSet(set)
}

// Blocked returns the signals that the thread blocks at this moment.
func (t TID) Blocked() SignalSet {
	set, _ := t.field("status", "SigBlk", 16)
	return SignalSet(set)
}

// Dying reports whether the thread has been killed, though its end may not be reported yet.
func (t TID) Dying() bool {
	own, _ := t.field("status", "SigPnd", 16)
	if (SignalSet(own) | t.Pending()).Has(unix.SIGKILL) {
		return true
	}
	status, err := os.ReadFile(t.Path("status"))
	if err != nil {
		// Any other error, such as a lack of descriptors, says nothing of the thread.
		return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ESRCH)
	}
	// The line is there for as long as the thread has memory.
	return !bytes.Contains(status, []byte("\nCoreDumping:"))
}

// Process returns the process that the thread belongs to.
func (t TID) Process() (TID, bool) {
	id, ok := t.field("status", "Tgid", 10)
	return TID(id), ok
}

// CPUTime returns how long the thread has run, or zero if it has ended.
func (t TID) CPUTime() time.Duration {
	const tick = 10 * time.Millisecond
	folder := t.Path("task/" + strconv.Itoa(int(t)))
	text, _ := os.ReadFile(folder + "/schedstat") // It is finer than ticks, but not every kernel has it.
	ran, _, _ := strings.Cut(string(text), " ")
	if nanoseconds, _ := strconv.ParseInt(ran, 10, 64); nanoseconds > 0 {
		return time.Duration(nanoseconds)
	}
	text, _ = os.ReadFile(folder + "/stat")
	// The thread's name comes first, and may hold spaces and brackets.
	fields := bytes.Fields(text[bytes.LastIndexByte(text, ')')+1:])
	if len(fields) < 13 {
		return 0
	}
	user, _ := strconv.Atoi(string(fields[11]))
	system, _ := strconv.Atoi(string(fields[12]))
	return time.Duration(user+system) * tick
}
