package dump

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"golang.org/x/sys/unix"

	"tandem/internal/monitor/explain"
	"tandem/internal/monitor/replica"
	"tandem/internal/report"
	"tandem/internal/tracee"
)

// Folder is where the cores of a run go.
type Folder struct {
	path   string
	root   *os.Root // stays the same folder, whatever the program renames
	dumped int
}

// mostDumped is how many processes of a run get cores. An attacker could otherwise fill the disk.
const mostDumped = 16

// OpenFolder makes the folder if need be, and checks that it can be written.
func OpenFolder(path string) (*Folder, error) {
	f := new(Folder)
	err := os.MkdirAll(path, 0o700)
	if err == nil {
		err = unix.Access(path, unix.W_OK|unix.X_OK)
	}
	if err == nil {
		f.path, err = filepath.Abs(path)
	}
	if err == nil {
		f.root, err = os.OpenRoot(path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot write cores to %s: %w", report.Escape(path), err)
	}
	return f, nil
}

// Write dumps each replica of a set's process, and notes the files in its part of a report. killedBy may be zero.
func (f *Folder) Write(set *replica.Set, killedBy unix.Signal, freeze explain.Freezer, into []report.Replica) error {
	if f.dumped++; f.dumped == mostDumped+1 {
		return fmt.Errorf("only the first %d processes of a run get cores", mostDumped)
	} else if f.dumped > mostDumped {
		return nil
	}
	for r, t := range set.Threads() {
		name, err := f.write(t, killedBy, freeze)
		if err != nil {
			return fmt.Errorf("cannot write the core of replica %d: %w", r, err)
		}
		path := filepath.Join(f.path, name)
		into[r].Core, into[r].GDB = path, "gdb "+quoted(tracee.NameOf(t.ID().Path("exe")))+" "+quoted(path)
	}
	return nil
}

func (f *Folder) write(t *replica.Thread, killedBy unix.Signal, freeze explain.Freezer) (string, error) {
	p, err := processOf(t, freeze)
	if err != nil {
		return "", err
	}
	if p.Signal = killedBy; t.Arrival().Reason == replica.ForFault {
		p.Signal = t.Arrival().Fault.Signal()
	}
	name, file, err := f.create(p.PID, t.Index())
	if err != nil {
		return "", err
	}
	if err = errors.Join(p.Write(file), file.Close()); err != nil {
		_ = f.root.Remove(name) // The first error says more.
	}
	return name, err
}

// create never replaces a file. In a container, every run has the same ids.
func (f *Folder) create(pid tracee.TID, index int) (name string, file *os.File, err error) {
	for again, suffix := 2, ""; ; again, suffix = again+1, fmt.Sprint("-", again) {
		name = fmt.Sprintf("core.%d%s.replica%d", pid, suffix, index)
		if file, err = f.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); !errors.Is(err, fs.ErrExist) {
			return name, file, err
		}
	}
}

// quoted makes a path one word for a shell, and safe to print.
func quoted(path string) string {
	isPlain := func(r rune) bool {
		return r < unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r)) || strings.ContainsRune("/._-+", r)
	}
	switch {
	case strings.TrimFunc(path, isPlain) == "":
		return path
	case report.Escape(path) == path:
		return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	}
	var escaped strings.Builder
	for _, b := range []byte(path) {
		if isPlain(rune(b)) {
			escaped.WriteByte(b)
		} else {
			fmt.Fprintf(&escaped, `\x%02x`, b)
		}
	}
	return "$'" + escaped.String() + "'"
}
