package image

import (
	"bytes"
	"slices"
	"sort"
)

// frame is what one FDE of .eh_frame says about a function.
type frame struct {
	Function
	lsda   Vaddr // its exception table, or 0
	record Vaddr
}

// frameFormat is what a CIE says about the FDEs that refer to it.
type frameFormat struct {
	code, lsda encoding
	signal     bool
	augmented  bool // each FDE has extra data, after its length
	// Distances in the code and on the stack are multiples of these.
	codeUnit, dataUnit uint64
	// prologue holds the rules that every FDE starts from.
	prologue cursor
}

// frameIndex is the sorted table in .eh_frame_hdr: pairs of 32-bit offsets from base, to a
// function and to its FDE.
type frameIndex struct {
	base  Vaddr
	table []byte
}

func (x frameIndex) len() int { return len(x.table) / 8 }

func (x frameIndex) start(i int) Vaddr { return x.base + Vaddr(int32(le.Uint32(x.table[8*i:]))) }

func (x frameIndex) record(i int) Vaddr { return x.base + Vaddr(int32(le.Uint32(x.table[8*i+4:]))) }

// frameIndex returns an empty index if the file has none, or one in a form that no linker writes.
func (f *File) frameIndex() frameIndex {
	if f.ehIndex.FileSize == 0 {
		return frameIndex{}
	}
	c := f.cursorAt(f.ehIndex.Vaddr)
	version, frames, count, table := c.fixed(1), c.encoding(), c.encoding(), c.encoding()
	c.number(frames)
	n := c.number(count)
	if version != 1 || table != encDataRel|encInt32 || n > maxContents {
		return frameIndex{}
	}
	return frameIndex{f.ehIndex.Vaddr, c.take(8 * n).rest}
}

// indexedFrame finds the frame that holds at, without reading any other.
func (f *File) indexedFrame(at Vaddr) (frame, bool) {
	index := f.frameIndex()
	i := sort.Search(index.len(), func(i int) bool { return index.start(i) > at }) - 1
	if i < 0 {
		return frame{}, false
	}
	fr, ok := f.frameAt(index.record(i))
	return fr, ok && fr.Contains(at)
}

// frames returns every well-formed frame.
func (f *File) frames() []frame {
	var all []frame
	add := func(record Vaddr) {
		if fr, ok := f.frameAt(record); ok {
			all = append(all, fr)
		}
	}
	index := f.frameIndex()
	for i := range index.len() {
		add(index.record(i))
	}
	if index.len() > 0 {
		return all
	}
	// Static executables are often linked without the index.
	if s, ok := f.Section(".eh_frame"); ok {
		for c := (cursor{class: f.class, at: s.Addr, rest: f.Bytes(s.Addr, s.Size)}); len(c.rest) > 0; c.record() {
			add(c.at)
		}
	}
	return all
}

// record consumes one CIE or FDE, and returns what follows its length.
func (c *cursor) record() cursor {
	const extendedLength = 0xffffffff
	n := c.fixed(4)
	if n == extendedLength {
		n = c.fixed(8)
	}
	return c.take(n)
}

func (f *File) frameAt(record Vaddr) (frame, bool) {
	fr, _, _, ok := f.readFrame(record)
	return fr, ok
}

// readFrame also returns the frame's format and its rules.
func (f *File) readFrame(record Vaddr) (frame, frameFormat, cursor, bool) {
	outer := f.cursorAt(record)
	c := outer.record()
	here := c.at
	back := Vaddr(c.fixed(4))
	if back == 0 {
		return frame{}, frameFormat{}, c, false
	}
	format, ok := f.formatAt(here - back)
	fr := frame{record: record}
	fr.Start = c.pointer(format.code)
	fr.End = fr.Start + Vaddr(c.number(format.code))
	var extra cursor
	if format.augmented {
		extra = c.take(c.leb(false))
	}
	if format.lsda != encOmitted {
		fr.lsda = extra.pointer(format.lsda)
	}
	// The signal return stub's frame starts a byte early, in the middle of some padding,
	// because unwinders look up the byte before a return address.
	if format.signal && slices.ContainsFunc(f.sigreturns, func(stub string) bool { return bytes.HasPrefix(f.from(fr.Start+1), []byte(stub)) }) {
		fr.Start++
	}
	return fr, format, c, ok && !c.failed && !extra.failed && f.IsCode(fr.Start, fr.End)
}

func (f *File) formatAt(record Vaddr) (frameFormat, bool) {
	const maxAugmentation = 16
	outer := f.cursorAt(record)
	c := outer.record()
	id, version := c.fixed(4), c.fixed(1)
	length := bytes.IndexByte(c.rest[:min(len(c.rest), maxAugmentation)], 0)
	format := frameFormat{code: encWord, lsda: encOmitted}
	if id != 0 || length < 0 {
		return format, false
	}
	augmentation := c.take(uint64(length) + 1).rest[:length]
	format.codeUnit, format.dataUnit = c.leb(false), c.leb(true)
	if version == 1 {
		c.fixed(1) // return address register
	} else {
		c.leb(false)
	}
	for _, letter := range augmentation {
		switch letter {
		case 'z':
			format.augmented = true
			c.leb(false)
		case 'R':
			format.code = c.encoding()
		case 'L':
			format.lsda = c.encoding()
		case 'P':
			c.number(c.encoding())
		case 'S':
			format.signal = true
		default:
			c.fail()
		}
	}
	format.prologue = c
	return format, !c.failed
}
