// Package image reads ELF64 files: their segments, symbols and functions, the places in their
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
)

// Open wraps one of these when it refuses a file.
var (
	ErrNotELF    = errors.New("not an ELF file")
	Err32Bit     = errors.New("a 32-bit ELF file")
	ErrForeign   = errors.New("an ELF file for another machine")
	ErrMalformed = errors.New("malformed ELF file")
)

const (
	headerSize     = 64
	progHeaderSize = 56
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
	header := f.read(0, min(f.size, headerSize))
	if f.err != nil {
		return nil, f.err
	}
	if err := identify(header); err != nil {
		return nil, err
	}
	kind := elf.Type(le.Uint16(header[16:]))
	if kind != elf.ET_EXEC && kind != elf.ET_DYN {
		return nil, fmt.Errorf("%w: type %v cannot be loaded", ErrMalformed, kind)
	}
	f.fixed = kind == elf.ET_EXEC
	f.entry = Vaddr(le.Uint64(header[24:]))
	f.sectionTable = sectionTable{le.Uint64(header[40:]), le.Uint16(header[60:]), le.Uint16(header[62:])}

	table := f.read(le.Uint64(header[32:]), uint64(le.Uint16(header[56:]))*progHeaderSize)
	if f.err != nil {
		return nil, f.err
	}
	if len(table) == 0 || len(table) > maxProgHeaders*progHeaderSize || le.Uint16(header[54:]) != progHeaderSize {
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

// maxProgHeaders is the kernel's own limit.
const maxProgHeaders = 65536 / progHeaderSize

func identify(header []byte) error {
	switch {
	case !bytes.HasPrefix(header, []byte(elf.ELFMAG)):
		return ErrNotELF
	case len(header) > elf.EI_CLASS && elf.Class(header[elf.EI_CLASS]) == elf.ELFCLASS32:
		return Err32Bit
	case len(header) < headerSize || elf.Class(header[elf.EI_CLASS]) != elf.ELFCLASS64:
		return fmt.Errorf("%w: bad file header", ErrMalformed)
	case elf.Data(header[elf.EI_DATA]) != elf.ELFDATA2LSB || elf.Machine(le.Uint16(header[18:])) != nativeMachine:
		return ErrForeign
	}
	return nil
}

func (f *File) addProgHeader(raw []byte) {
	s := Segment{
		Flags:    elf.ProgFlag(le.Uint32(raw[4:])),
		Offset:   le.Uint64(raw[8:]),
		Vaddr:    Vaddr(le.Uint64(raw[16:])),
		FileSize: le.Uint64(raw[32:]),
		MemSize:  le.Uint64(raw[40:]),
		Align:    le.Uint64(raw[48:]),
	}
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
