package image

import (
	"bytes"
	"debug/elf"
	"maps"
	"slices"
	"strings"
)

// Needed returns the names of the libraries that the file is linked with directly.
func (f *File) Needed() []string {
	var names []string
	room := 256 << 10 // Names may share their bytes, so the file's size does not bound their sum.
	for tag, value := range f.eachTag {
		if tag == elf.DT_NEEDED && room > 0 {
			name := strings.Clone(f.dynamicName(value))
			names, room = append(names, name), room-len(name)
		}
	}
	return names
}

// Soname returns the name that a shared library gives itself, or "".
func (f *File) Soname() string { return f.taggedName(elf.DT_SONAME) }

// RunPath returns the folders, with colons between, where the file has the loader look for the libraries
// that it needs. The older form is inherited: it holds for those that they need too.
func (f *File) RunPath() (folders string, inherited bool) {
	if folders = f.taggedName(elf.DT_RUNPATH); folders != "" {
		return folders, false
	}
	return f.taggedName(elf.DT_RPATH), true
}

func (f *File) taggedName(tag elf.DynTag) string {
	offset, ok := f.tags()[tag]
	if !ok {
		return ""
	}
	return f.dynamicName(offset)
}

// Mentions reports whether the file imports or exports a name. That is much cheaper than reading
// its symbols, but it is also true for the end of a longer name.
func (f *File) Mentions(name string) bool {
	return bytes.Contains(f.peek(f.tagAddr(elf.DT_STRTAB), min(f.tags()[elf.DT_STRSZ], maxContents)), []byte(name+"\x00"))
}

// dynamicName reads one name, and not the whole table of them.
func (f *File) dynamicName(offset uint64) string {
	const usual = 64
	at := f.tagAddr(elf.DT_STRTAB) + Vaddr(offset)
	raw := f.peek(at, usual)
	if !slices.Contains(raw, 0) {
		raw = f.peek(at, maxName)
	}
	return stringTable(raw).at(0)
}

func (f *File) dynamicNames() stringTable { return stringTable(f.tagged(elf.DT_STRTAB, elf.DT_STRSZ)) }

// tagged returns the table whose address and size are in those dynamic tags.
func (f *File) tagged(addr, size elf.DynTag) []byte { return f.Bytes(f.tagAddr(addr), f.tags()[size]) }

// tagAddr returns the address in a dynamic tag, or one outside the file if the tag is absent.
func (f *File) tagAddr(tag elf.DynTag) Vaddr {
	if value, ok := f.tags()[tag]; ok {
		return Vaddr(value)
	}
	return nowhere
}

// nowhere is in no segment.
const nowhere Vaddr = 1 << 63

func (f *File) tags() map[elf.DynTag]uint64 {
	return f.cached.tags.get(func() map[elf.DynTag]uint64 { return maps.Collect(f.eachTag) })
}

// eachTag yields the entries of the dynamic section in order.
func (f *File) eachTag(yield func(elf.DynTag, uint64) bool) {
	const maxTags = 4096
	tagSize := 2 * f.word
	raw := f.peek(f.dynamic.Vaddr, min(f.dynamic.FileSize, maxTags*tagSize))
	for ; uint64(len(raw)) >= tagSize; raw = raw[tagSize:] {
		if tag := elf.DynTag(f.wordAt(raw)); tag == elf.DT_NULL || !yield(tag, f.wordAt(raw[f.word:])) {
			return
		}
	}
}
