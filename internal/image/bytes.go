package image

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sort"
	"strings"
)

var le = binary.LittleEndian

// maxName bounds a path or a symbol's name.
const maxName = 4096

// Bytes returns up to n bytes at an address, and caches the segment that holds them. The result
// is short where the segment's bytes in the file end, and nil outside every segment.
func (f *File) Bytes(at Vaddr, n uint64) []byte {
	i, ok := f.segmentAt(at)
	if !ok {
		return nil
	}
	all, skip := f.segmentBytes(i), uint64(at-f.segments[i].Vaddr)
	if skip >= uint64(len(all)) {
		return nil
	}
	end := skip + min(n, uint64(len(all))-skip)
	return all[skip:end:end]
}

// from returns the rest of the segment that holds at.
func (f *File) from(at Vaddr) []byte { return f.Bytes(at, maxContents) }

func (f *File) segmentAt(at Vaddr) (int, bool) {
	if f.segments[f.recent].holds(at) {
		return f.recent, true
	}
	i := sort.Search(len(f.segments), func(i int) bool { return f.segments[i].Vaddr > at }) - 1
	if i < 0 || !f.segments[i].holds(at) {
		return 0, false
	}
	f.recent = i
	return i, true
}

// IsCode reports whether [start, end) is a non-empty part of one executable segment.
func (f *File) IsCode(start, end Vaddr) bool {
	i, ok := f.segmentAt(start)
	return ok && start < end && f.segments[i].Executable() && f.segments[i].holds(end-1)
}

// IsWritable reports whether an address is in a writable segment, or in the zeros that end one.
func (f *File) IsWritable(at Vaddr) bool {
	return slices.ContainsFunc(f.segments, func(s Segment) bool { return s.Writable() && uint64(at-s.Vaddr) < s.MemSize })
}

func (f *File) segmentBytes(i int) []byte {
	if f.cached.segments == nil {
		f.cached.segments = make([][]byte, len(f.segments))
	}
	if f.cached.segments[i] != nil || f.err != nil {
		return f.cached.segments[i]
	}
	s := f.segments[i]
	// Segments may share file bytes, so the file's size does not bound their sum.
	if f.cached.size += s.FileSize; f.cached.size > min(maxContents, 4*f.size) {
		f.err = fmt.Errorf("the ELF segments are too large to read: %d bytes, and the limit is %d GiB or four times the file", f.cached.size, maxContents>>30)
		return nil
	}
	f.cached.segments[i] = f.read(s.Offset, s.FileSize)
	return f.cached.segments[i]
}

// peek is Bytes without the cache, for a few bytes of a segment that may be large.
func (f *File) peek(at Vaddr, n uint64) []byte {
	i, ok := f.segmentAt(at)
	if !ok {
		return nil
	}
	s := f.segments[i]
	skip := uint64(at - s.Vaddr)
	return f.read(s.Offset+skip, min(n, s.FileSize-skip))
}

func (f *File) inFile(offset, n uint64) bool { return offset <= f.size && n <= f.size-offset }

// read returns exactly n bytes of the file, or nil.
func (f *File) read(offset, n uint64) []byte {
	if n == 0 || n > maxContents || !f.inFile(offset, n) {
		return nil
	}
	if f.all != nil {
		return f.all[offset : offset+n : offset+n]
	}
	raw := make([]byte, n)
	if got, err := f.r.ReadAt(raw, int64(offset)); got < len(raw) {
		if f.err == nil {
			f.err = fmt.Errorf("reading %d bytes at offset %d of an ELF file: %w", n, offset, err)
		}
		return nil
	}
	return raw
}

// Digest is a hash of all of a file's bytes.
type Digest [sha256.Size]byte

// Digest reads the whole file. It reports false if that fails.
func (f *File) Digest() (Digest, bool) {
	if f.all != nil {
		return sha256.Sum256(f.all), true
	}
	hash := sha256.New()
	_, err := io.Copy(hash, io.NewSectionReader(f.r, 0, int64(f.size)))
	return Digest(hash.Sum(nil)), err == nil
}

// stringTable hands out names that share its memory, so that a million symbols with one long
// name cost no more than the table.
type stringTable string

func (t stringTable) at(offset uint32) string {
	if uint64(offset) >= uint64(len(t)) {
		return ""
	}
	rest := string(t[offset:])
	name, _, _ := strings.Cut(rest[:min(len(rest), maxName)], "\x00")
	return name
}
