package image

import (
	"bytes"
	"compress/zlib"
	"debug/elf"
	"errors"
	"io"
	"slices"

	"github.com/klauspost/compress/zstd"
)

// Source is a place in the source code. What the file does not say is empty.
type Source struct {
	// Function is mangled, if the language has such names.
	Function string
	File     string
	Line     int
}

// Debug is a file's DWARF, of versions 2 to 5. Go's debug/dwarf trusts the counts in a file, and
// running out of memory cannot be recovered from; so here all work comes out of one budget. Once
// that is spent, further addresses have no source.
type Debug struct {
	info, abbrev, line, addr, ranges, rangeLists, nameOffsets, names, lineNames []byte

	units         []*unit // sorted by offset
	abbreviations map[uint64]map[uint64]abbreviation
	work          Budget
}

const (
	// maxDebugSize bounds all of a file's debug sections together, once inflated.
	maxDebugSize = 256 << 20
	// maxDebugWork is counted in values read. Keeping one costs keepCost, which holds what is
	// kept to about the same size again.
	maxDebugWork = 1 << 27
	keepCost     = 32
)

// Debug reads the file's debug information. The result does not refer to f.
func (f *File) Debug() *Debug {
	room := uint64(maxDebugSize)
	section := func(name string) []byte {
		data := f.debugSection(".debug_"+name, room)
		room -= uint64(len(data))
		return data
	}
	d := &Debug{
		abbrev: section("abbrev"), info: section("info"), line: section("line"), lineNames: section("line_str"),
		addr: section("addr"), ranges: section("ranges"), rangeLists: section("rnglists"),
		nameOffsets: section("str_offsets"), names: section("str"),
		abbreviations: make(map[uint64]map[uint64]abbreviation), work: maxDebugWork,
	}
	d.readUnits()
	return d
}

func (f *File) debugSection(name string, room uint64) []byte {
	s, ok := f.Section(name)
	if !ok || s.Size > room {
		return nil
	}
	c := cursor{rest: f.SectionData(s)}
	if s.Flags&elf.SHF_COMPRESSED == 0 {
		return c.rest
	}
	const maxRatio = 200
	word := uint64(f.Mode().WordSize())
	method, size, _ := uint32(c.fixed(word)), c.fixed(word), c.fixed(word)
	if size > min(room, maxRatio*s.Size) {
		return nil
	}
	data, err := inflate(elf.CompressionType(method), c.rest, size)
	if err != nil {
		return nil
	}
	return data
}

// inflate returns the first size bytes of a compressed section.
func inflate(method elf.CompressionType, packed []byte, size uint64) (data []byte, err error) {
	var stream io.Reader
	switch method {
	case elf.COMPRESS_ZLIB:
		stream, err = zlib.NewReader(bytes.NewReader(packed))
	case elf.COMPRESS_ZSTD:
		// A frame says how much memory it needs, which tools keep to 8 MiB or the size of the data.
		const usualWindow = 8 << 20
		stream, err = zstd.NewReader(bytes.NewReader(packed), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(max(size, usualWindow)))
	default:
		err = errors.ErrUnsupported
	}
	if err != nil {
		return nil, err
	}
	data = make([]byte, size)
	_, err = io.ReadFull(stream, data)
	return data, err
}

// Empty reports whether there is no debug information.
func (d *Debug) Empty() bool { return len(d.units) == 0 }

// Sources returns the place of the instruction at an address and then, if that is in inlined
// code, the place of each call that led there. The last is in the function that holds the address.
func (d *Debug) Sources(at Vaddr) []Source {
	for _, u := range d.units {
		if d.holds(u.code, at) {
			if found := u.sources(at); len(found) > 0 {
				return found
			}
		}
	}
	return nil
}

func (d *Debug) holds(code []Function, at Vaddr) bool {
	// A comparison is far cheaper than reading a value.
	const perValue = 64
	return d.work.Spend(len(code)/perValue) && slices.ContainsFunc(code, func(r Function) bool { return r.Contains(at) })
}

// maxInlined bounds the calls that Sources returns.
const maxInlined = 32

func (u *unit) sources(at Vaddr) []Source {
	lines := u.lines.get(u.readLines)
	file, line, ok := lines.find(at)
	if !ok {
		return nil
	}
	found := []Source{{File: file, Line: line}}
	// An entry follows the one that it is nested in, so the innermost is the last.
	for _, s := range slices.Backward(u.scopes.get(u.readScopes)) {
		if !u.holds(s.code, at) {
			continue
		}
		found[len(found)-1].Function = u.nameOf(s.entry)
		if !s.inlined || len(found) == maxInlined {
			break
		}
		found = append(found, Source{File: lines.file(s.callFile), Line: int(s.callLine)})
	}
	return found
}

// within returns a cursor at an offset of a section. Its position is that offset.
func within(section []byte, offset uint64) cursor {
	c := cursor{rest: section}
	c.take(offset)
	return c
}

// text consumes a string that ends with a zero byte. Its bytes stay in the section.
func (c *cursor) text() []byte {
	length := bytes.IndexByte(c.rest[:min(len(c.rest), maxName)], 0)
	if length < 0 {
		c.fail()
		return nil
	}
	return c.take(uint64(length) + 1).rest[:length]
}

// shape is what decides the sizes of the values in one unit.
type shape struct{ version, offsetSize, addressSize uint64 }

// unit consumes a unit of .debug_info or .debug_line, and returns what follows its version.
func (c *cursor) unit() (cursor, shape) {
	start := c.at
	body := c.record()
	s := shape{offsetSize: 4}
	if body.at-start > 4 {
		s.offsetSize = 8
	}
	if s.version = body.fixed(2); s.version < 2 || s.version > 5 {
		body.fail()
	}
	return body, s
}
