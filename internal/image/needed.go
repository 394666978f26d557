package image

import (
	"bytes"
	"debug/elf"
)

// Needed returns the names of the libraries that the file is linked with directly.
func (f *File) Needed() []string {
	var names []string
	raw := f.peek(f.dynamic.Vaddr, min(f.dynamic.FileSize, maxTags*tagSize))
	for ; len(raw) >= tagSize && le.Uint64(raw) != uint64(elf.DT_NULL); raw = raw[tagSize:] {
		if le.Uint64(raw) == uint64(elf.DT_NEEDED) {
			names = append(names, stringTable(f.peek(f.tagAddr(elf.DT_STRTAB)+Vaddr(le.Uint64(raw[8:])), maxName)).at(0))
		}
	}
	return names
}

// Mentions reports whether the file imports or exports a name. That is much cheaper than reading
// its symbols, but it is also true for the end of a longer name.
func (f *File) Mentions(name string) bool {
	return bytes.Contains(f.peek(f.tagAddr(elf.DT_STRTAB), min(f.tags()[elf.DT_STRSZ], maxContents)), []byte(name+"\x00"))
}
