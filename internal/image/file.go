// Package image reads ELF files for x86-64 and i386: their segments, symbols and functions, the places in their
// code where control can arrive, and their unwind tables and debug information.
//
// The files are hostile. Every count and offset in them is checked, and a malformed table
// reads as a short or an empty one. Only the headers are read up front, because the monitor
// opens every library at every exec.
package image

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"io"

	"tandem/internal/x86"
)

// Open wraps one of these when it refuses a file.
var (
	ErrNotELF    = errors.New("not an ELF file")
	ErrX32       = errors.New("an ELF file for the x32 interface")
	ErrForeign   = errors.New("an ELF file for another machine")
	ErrMalformed = errors.New("malformed ELF file")
)

const (
	// mostOfHeader is the size of the file header in the larger class.
	mostOfHeader = 64
	// maxContents bounds the memory that one table, or all segments together, may take.
	maxContents = 1 << 31
	// addressLimit is above every user address, and far enough below 2^64 that sums cannot wrap.
	addressLimit = 1 << 56
)

// Vaddr is a link-time virtual address.
type Vaddr uint64

func (v Vaddr) String() string { return fmt.Sprintf("%#x", uint64(v)) }

// Segment is one program header.
type Segment struct {
	Vaddr                            Vaddr
	Offset, FileSize, MemSize, Align uint64
	Flags                            elf.ProgFlag
}

// Executable reports whether s is mapped as code.
func (s Segment) Executable() bool { return s.Flags&elf.PF_X != 0 }

// Writable reports whether s is mapped for writing.
func (s Segment) Writable() bool { return s.Flags&elf.PF_W != 0 }

// holds reports whether the file has a byte for at in s.
func (s Segment) holds(at Vaddr) bool { return uint64(at-s.Vaddr) < s.FileSize }

// File is an open ELF file. It is not safe for concurrent use, and callers must not change
// the slices that it returns.
type File struct {
	*class
	r    io.ReaderAt
	all  []byte // the whole file, in place of r
	size uint64
	err  error

	fixed, execStack         bool
	entry                    Vaddr
	segments, notes          []Segment
	interp, dynamic, ehIndex Segment
	relro                    Segment
	sectionTable             sectionTable

	cached contents
	recent int // the segment that held the last address looked up
}

// contents is all that a File reads on demand, and Release drops.
type contents struct {
	segments  [][]byte
	size      uint64 // of segments, in all
	sections  lazy[[]Section]
	tags      lazy[map[elf.DynTag]uint64]
	hash      lazy[gnuHash]
	symbols   lazy[[]Symbol]
	functions lazy[[]Function]
	table     lazy[Vaddr]   // the global offset table
	frames    lazy[[]frame] // sorted; only for a file with no index of them
}

type lazy[T any] struct {
	value T
	done  bool
}

func (l *lazy[T]) get(compute func() T) T {
	if !l.done {
		l.value, l.done = compute(), true
	}
	return l.value
}

// Open reads the headers of the size bytes in r, which must stay readable while the File is in use.
func Open(r io.ReaderAt, size int64) (*File, error) {
	return open(&File{r: r, size: uint64(max(size, 0))})
}

// OpenBytes is Open for a file that is in memory. The slices that the File returns are parts of contents.
func OpenBytes(contents []byte) (*File, error) {
	return open(&File{all: contents, size: uint64(len(contents))})
}

func open(f *File) (*File, error) {
	header := f.read(0, min(f.size, mostOfHeader))
	if f.err != nil {
		return nil, f.err
	}
	var err error
	if f.class, err = identify(header); err != nil {
		return nil, err
	}
	kind := elf.Type(le.Uint16(header[16:]))
	if kind != elf.ET_EXEC && kind != elf.ET_DYN {
		return nil, fmt.Errorf("%w: type %v cannot be loaded", ErrMalformed, kind)
	}
	f.fixed = kind == elf.ET_EXEC
	c := f.fields(header[24:])
	f.entry = Vaddr(c.fixed(f.word))
	progHeaders, sectionHeaders := c.fixed(f.word), c.fixed(f.word)
	c.take(6)
	progHeaderSize, progHeaderCount := c.fixed(2), c.fixed(2)
	c.take(2)
	f.sectionTable = sectionTable{sectionHeaders, uint16(c.fixed(2)), uint16(c.fixed(2))}
	table := f.read(progHeaders, progHeaderCount*f.progHeaderSize)
	if f.err != nil {
		return nil, f.err
	}
	if len(table) == 0 || len(table) > mostOfProgHeaders || progHeaderSize != f.progHeaderSize {
		return nil, fmt.Errorf("%w: bad program header table", ErrMalformed)
	}
	for ; len(table) > 0; table = table[progHeaderSize:] {
		f.addProgHeader(table)
	}
	if err := f.checkSegments(); err != nil {
		return nil, fmt.Errorf("%w: %v", ErrMalformed, err)
	}
	return f, nil
}

// mostOfProgHeaders is the kernel's own limit on their size.
const mostOfProgHeaders = 65536

func identify(header []byte) (*class, error) {
	if !bytes.HasPrefix(header, []byte(elf.ELFMAG)) {
		return nil, ErrNotELF
	}
	if len(header) < mostOfHeader || classes[elf.Class(header[elf.EI_CLASS])] == nil {
		return nil, fmt.Errorf("%w: bad file header", ErrMalformed)
	}
	switch c, machine := classes[elf.Class(header[elf.EI_CLASS])], elf.Machine(le.Uint16(header[18:])); {
	case c.mode == x86.Bits32 && machine == elf.EM_X86_64:
		return nil, ErrX32
	case elf.Data(header[elf.EI_DATA]) != elf.ELFDATA2LSB || machine != c.machine:
		return nil, ErrForeign
	default:
		return c, nil
	}
}

func (f *File) addProgHeader(raw []byte) {
	c, flagsAt := f.fields(raw[f.word:]), 4
	if f.mode == x86.Bits32 {
		flagsAt = 24
	}
	s := Segment{Flags: elf.ProgFlag(le.Uint32(raw[flagsAt:])), Offset: c.fixed(f.word), Vaddr: Vaddr(c.fixed(f.word))}
	c.take(f.word)
	s.FileSize, s.MemSize, s.Align = c.fixed(f.word), c.fixed(f.word), f.wordAt(raw[f.progHeaderSize-f.word:])
	switch elf.ProgType(le.Uint32(raw)) {
	case elf.PT_LOAD:
		f.segments = append(f.segments, s)
	case elf.PT_NOTE:
		f.notes = append(f.notes, s)
	case elf.PT_INTERP:
		// The kernel obeys the first.
		if f.interp.FileSize == 0 {
			f.interp = s
		}
	case elf.PT_DYNAMIC:
		f.dynamic = s
	case elf.PT_GNU_RELRO:
		f.relro = s
	case elf.PT_GNU_EH_FRAME:
		f.ehIndex = s
	case elf.PT_GNU_STACK:
		f.execStack = s.Executable()
	}
}

func (f *File) checkSegments() error {
	if len(f.segments) == 0 {
		return errors.New("nothing to load")
	}
	var end Vaddr
	for _, s := range f.segments {
		switch {
		case s.Vaddr >= addressLimit || s.MemSize >= addressLimit || s.FileSize > s.MemSize:
			return fmt.Errorf("the segment at %v has an impossible size or address", s.Vaddr)
		case s.FileSize > 0 && !f.inFile(s.Offset, s.FileSize):
			return fmt.Errorf("the segment at %v runs past the end of the file", s.Vaddr)
		case s.Vaddr < end:
			return fmt.Errorf("the segment at %v is out of order", s.Vaddr)
		}
		end = s.Vaddr + Vaddr(s.MemSize)
	}
	// The loader would protect whatever lies there, which differs among replicas.
	if r := f.relro; r.MemSize > 0 && (r.Vaddr < f.segments[0].Vaddr || r.Vaddr > end) {
		return fmt.Errorf("the part to be made read-only, at %v, is outside the segments", r.Vaddr)
	}
	return nil
}

// Fixed reports whether the file must be loaded at its link-time addresses.
func (f *File) Fixed() bool { return f.fixed }

// Entry is the address at which a program starts.
func (f *File) Entry() Vaddr { return f.entry }

// Segments returns the loadable segments: at least one, sorted and disjoint.
func (f *File) Segments() []Segment { return f.segments }

// ExecStack reports whether the file asks for an executable stack.
func (f *File) ExecStack() bool { return f.execStack }

// Interp is the path of the program's loader, or "" if it has none.
func (f *File) Interp() string {
	return stringTable(f.read(f.interp.Offset, min(f.interp.FileSize, maxName))).at(0)
}

// HasInterp reports whether the file asks for one, without reading its name.
func (f *File) HasInterp() bool { return f.interp.FileSize > 0 }

// Err returns the first failure to read the file. What was computed since then may be incomplete.
func (f *File) Err() error { return f.err }

// Release drops all cached contents. They are read again when needed.
func (f *File) Release() { f.cached = contents{} }
