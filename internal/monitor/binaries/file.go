// Package binaries knows the ELF files that a run has mapped: what the profiles say about each, which
// of its instructions are inputs, and how it is to be patched. It touches no replica.
package binaries

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"tandem/internal/image"
	"tandem/internal/mem"
	"tandem/internal/monitor/record"
	"tandem/internal/monitor/task"
	"tandem/internal/names"
	"tandem/internal/profile"
	"tandem/internal/report"
	"tandem/internal/sites"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// Observer sees each program and file of a run that is only watched.
type Observer interface {
	// Executes announces a program, by the name that a divergence would give it.
	Executes(name string, f *image.File)
	// Loads announces each ELF file whose code is mapped, programs too.
	Loads(path string)
	// Sites returns what to patch in a file, given what would be patched otherwise.
	Sites(path string, f *image.File, usual *sites.List) *sites.List
}

// Options adapt a run to particular programs.
type Options struct {
	Profiles []*profile.Profile // a later one outranks an earlier one
	Warn     func(string)       // prints a notice that is no weakening; may be nil
	Progress Progress           // may be nil
}

// Cache holds the files of one run.
type Cache struct {
	options  Options
	observer Observer // may be nil
	tasks    *task.Scheduler
	alone    func() bool
	sites    *sites.Cache
	files    map[sites.FileID]*File

	loaderCache     func() loaderCache // reads it once
	announcedSerial bool
	scans           scans
}

// NewCache returns an empty one. alone reports whether no other set would have to wait for slow work.
func NewCache(options Options, observer Observer, tasks *task.Scheduler, alone func() bool) *Cache {
	return &Cache{options: options, observer: observer, tasks: tasks, alone: alone, sites: sites.OpenCache(sites.DefaultCacheDir()),
		files: map[sites.FileID]*File{}, loaderCache: sync.OnceValue(readLoaderCache)}
}

func (c *Cache) warn(notice string) {
	if c.options.Warn != nil {
		c.options.Warn(notice)
	}
}

// File is an ELF file that some process has mapped.
type File struct {
	Name   string // escaped
	Path   string
	Handle *os.File
	Image  *image.File
	// IsLoader means that it is glibc's dynamic loader.
	IsLoader bool

	id       sites.FileID
	study    func() (*Tuning, error) // does its work once, on any goroutine
	tuning   *Tuning                 // nil until it is first run
	linkage  *linkage                // nil until a program that needs it starts
	planning *planning               // nil until a plan is first wanted
	names    *names.Table            // nil until a report needs it
}

// maxFiles bounds those that are kept open for later processes.
const maxFiles = 256

// Open returns the ELF file at a path, such as a /proc link.
func (c *Cache) Open(path string) (*File, error) {
	var stat syscall.Stat_t
	if err := syscall.Stat(path, &stat); err != nil {
		return nil, &os.PathError{Op: "stat", Path: path, Err: err}
	}
	// Merely opening a device can have an effect.
	if stat.Mode&syscall.S_IFMT != syscall.S_IFREG {
		return nil, image.ErrNotELF
	}
	id := sites.FileID{Dev: stat.Dev, Ino: stat.Ino, Size: stat.Size, Mtime: stat.Mtim.Nano(), Ctime: stat.Ctim.Nano()}
	if known := c.files[id]; known != nil {
		return known, nil
	}
	handle, err := tracee.OpenToKeep(path)
	if err != nil {
		return nil, err
	}
	file, err := image.Open(handle, stat.Size)
	if err != nil {
		handle.Close()
		return nil, err
	}
	if len(c.files) >= maxFiles {
		clear(c.files) // The collector closes each file once no module uses it.
	}
	path = tracee.NameOf(fmt.Sprint("/proc/self/fd/", handle.Fd())) // The same, whichever link has led here.
	b := &File{Name: report.Escape(filepath.Base(path)), Path: path, id: id, Handle: handle, Image: file,
		IsLoader: strings.HasPrefix(file.Soname(), "ld-linux")}
	b.study = sync.OnceValues(func() (*Tuning, error) { return c.study(b) })
	c.files[id] = b
	return b, nil
}

// OpenProgram returns the file that a thread has just executed, or says why tandem cannot run it.
func (c *Cache) OpenProgram(leader tracee.TID) (*File, error) {
	path := leader.Path("exe")
	cannot := func(why string) (*File, error) {
		return nil, record.Unsupported(fmt.Sprintf("cannot run %s: %s", report.Escape(tracee.NameOf(path)), why))
	}
	exe, err := c.Open(path)
	if isSetID(path) && (err != nil || !c.allowsSetID(exe)) {
		return cannot("it is a set-id program, and the kernel does not give a traced program its privileges")
	}
	if err != nil {
		if refusal := CheckMachine(path, false); refusal != nil {
			return nil, refusal
		}
		return cannot("tandem must be able to read it: " + err.Error())
	}
	return exe, nil
}

func isSetID(path string) bool {
	info, err := os.Stat(path)
	return err == nil && (info.Mode()&os.ModeSetuid != 0 || info.Mode()&os.ModeSetgid != 0 && info.Mode()&0o010 != 0)
}

func (c *Cache) allowsSetID(exe *File) bool {
	allowed, _ := strongest(profile.Find(c.options.Profiles, exe.describe(exe.Image)).Programs, func(p profile.Program) bool { return p.AllowSetID })
	return allowed
}

// CheckMachine refuses an ELF file for x32. If the kernel has turned the file down, it also says whether that is for lack of i386.
func CheckMachine(path string, turnedDown bool) error {
	handle, err := tracee.OpenFile(path)
	if err != nil {
		return nil
	}
	defer handle.Close()
	info, err := handle.Stat()
	if err != nil {
		return nil
	}
	why := "it is an x32 program, and tandem runs only those for x86-64 and i386"
	switch f, err := image.Open(handle, info.Size()); {
	case err == nil && turnedDown && f.Mode() == x86.Bits32:
		why = "it is an i386 program, and " + lacks32
	case !errors.Is(err, image.ErrX32):
		return nil
	}
	return record.Unsupported(fmt.Sprintf("cannot run %s: %s", report.Escape(tracee.NameOf(path)), why))
}

// lacks32 says why a kernel turns down i386 programs.
const lacks32 = "this kernel runs no 32-bit programs: it needs CONFIG_IA32_EMULATION, and may need ia32_emulation=1 on its command line"

// inspect lends use a view of the file that is cheap to search, and leaves nothing of it in
// memory. use must keep no bytes of the file. Any goroutine may call it.
func (b *File) inspect(use func(*image.File) error) (err error) {
	defer func() {
		if bug := recover(); bug != nil {
			err = fmt.Errorf("internal error: %v", bug)
		}
	}()
	return tracee.WithMapped(b.Handle, b.id.Size, func(contents []byte) error {
		f, err := image.OpenBytes(contents)
		if err != nil {
			return err
		}
		return use(f)
	})
}

// describe gives a view of the file to the profiles.
func (b *File) describe(f *image.File) profile.File {
	return profile.Describe(strings.TrimSuffix(filepath.Base(b.Path), " (deleted)"), f)
}

// SpanOf returns the whole pages that the chosen segments cover, at link-time addresses.
func (b *File) SpanOf(want func(image.Segment) bool) (r mem.Range) {
	for _, segment := range b.Image.Segments() {
		if want(segment) {
			if r.End == 0 {
				r.Start = mem.PageDown(mem.Addr(segment.Vaddr))
			}
			r.End = mem.PageUp(mem.Addr(segment.Vaddr).Add(segment.MemSize))
		}
	}
	return r
}

// Span is SpanOf for all of them.
func (b *File) Span() mem.Range { return b.SpanOf(func(image.Segment) bool { return true }) }

// Names returns the file's functions and lines.
func (b *File) Names() *names.Table {
	if b.names == nil {
		b.names = names.Load(b.Image, b.Name, names.SystemDebugDir)
	}
	return b.names
}
