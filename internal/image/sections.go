package image

import (
	"debug/elf"
	"encoding/hex"
	"slices"
)

const (
	maxNotes       = 1 << 16
	noteGNUBuildID = 3
	noteGoBuildID  = 4
	anyNote        = 1<<32 - 1
)

// sectionTable is where the file header says that the section headers are.
type sectionTable struct {
	offset       uint64
	count, names uint16
}

// Section is one section header. Nothing at run time depends on these, so they may be absent.
type Section struct {
	Name         string
	Type         elf.SectionType
	Flags        elf.SectionFlag
	Addr         Vaddr
	Offset, Size uint64
	link         uint32
}

// Section returns the first section with that name.
func (f *File) Section(name string) (Section, bool) {
	all := f.sections()
	if i := slices.IndexFunc(all, func(s Section) bool { return s.Name == name }); i >= 0 {
		return all[i], true
	}
	return Section{}, false
}

// SectionData reads the contents of s as they are in the file, or nil if it has none.
func (f *File) SectionData(s Section) []byte {
	if s.Type == elf.SHT_NOBITS {
		return nil
	}
	return f.read(s.Offset, s.Size)
}

func (f *File) sections() []Section { return f.cached.sections.get(f.readSections) }

func (f *File) readSections() []Section {
	sectionHeaderSize := int(f.sectionHeaderSize)
	table := f.read(f.sectionTable.offset, uint64(f.sectionTable.count)*f.sectionHeaderSize)
	all := make([]Section, len(table)/sectionHeaderSize)
	for i := range all {
		c := f.fields(table[i*sectionHeaderSize+4:])
		all[i] = Section{
			Type:   elf.SectionType(c.fixed(4)),
			Flags:  elf.SectionFlag(c.fixed(f.word)),
			Addr:   Vaddr(c.fixed(f.word)),
			Offset: c.fixed(f.word),
			Size:   c.fixed(f.word),
			link:   uint32(c.fixed(4)),
		}
	}
	if int(f.sectionTable.names) < len(all) {
		names := stringTable(f.SectionData(all[f.sectionTable.names]))
		for i := range all {
			all[i].Name = names.at(le.Uint32(table[i*sectionHeaderSize:]))
		}
	}
	return all
}

// BuildID returns the GNU build id in hexadecimal, or "".
func (f *File) BuildID() string {
	id := f.note(f.notes, "GNU", noteGNUBuildID)
	if id == nil {
		// Go's linker gives this note no segment.
		if s, ok := f.Section(".note.gnu.build-id"); ok {
			id = f.note([]Segment{{Offset: s.Offset, FileSize: s.Size}}, "GNU", noteGNUBuildID)
		}
	}
	return hex.EncodeToString(id)
}

// IsGo reports whether the file holds the Go runtime.
func (f *File) IsGo() bool {
	if f.note(f.notes, "Go", noteGoBuildID) != nil {
		return true
	}
	_, ok := f.Section(".go.buildinfo")
	return ok
}

// HasNote reports whether the file loads a note with that owner.
func (f *File) HasNote(owner string) bool { return f.note(f.notes, owner, anyNote) != nil }

// note returns the contents of the first note with that owner and type, or nil.
func (f *File) note(segments []Segment, owner string, kind uint32) []byte {
	for _, s := range segments {
		align := uint64(4)
		if s.Align == 8 {
			align = 8
		}
		pad := func(n uint64) uint64 { return (n + align - 1) &^ (align - 1) }
		for raw := f.read(s.Offset, min(s.FileSize, maxNotes)); len(raw) >= 12; {
			start := pad(12 + uint64(le.Uint32(raw)))
			end := start + uint64(le.Uint32(raw[4:]))
			if end > uint64(len(raw)) {
				break
			}
			if (kind == anyNote || le.Uint32(raw[8:]) == kind) && stringTable(raw[12:start]).at(0) == owner {
				return raw[start:end]
			}
			raw = raw[min(pad(end), uint64(len(raw))):]
		}
	}
	return nil
}
