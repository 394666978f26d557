package sites

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"tandem/internal/image"
)

// The header that "tandem header" prints lists each atomic load and store in a section, and
// describes the format. Each mark has its own version, since a program's objects may have been
// built with different headers.
const (
	markSection = ".tandem.sites"
	markVersion = 1
	markSize    = 8

	markReads  = 1
	markWrites = 2
)

// A mark is the header's claim about one instruction.
type mark struct {
	size          uint8
	reads, writes bool
}

// Marked returns the sorted addresses that the header has marked in a file.
func Marked(f *image.File) ([]image.Vaddr, error) {
	marks, err := readMarks(f)
	return slices.Sorted(maps.Keys(marks)), err
}

func readMarks(f *image.File) (map[image.Vaddr]mark, error) {
	section, _ := f.Section(markSection)
	table := f.Bytes(section.Addr, section.Size)
	if uint64(len(table)) != section.Size || len(table)%markSize != 0 {
		return nil, fmt.Errorf("its section %s is cut short", markSection)
	}
	marks := make(map[image.Vaddr]mark)
	for at := section.Addr; len(table) > 0; at, table = at+markSize, table[markSize:] {
		distance, version, access, size := int32(binary.LittleEndian.Uint32(table)), table[4], table[5], table[6]
		if version != markVersion {
			return nil, fmt.Errorf("it has a mark of version %d, and this tandem reads version %d: rebuild it with this tandem's header", version, markVersion)
		}
		addr := at + image.Vaddr(distance)
		if !f.IsCode(addr, addr+1) {
			return nil, errStaleMark(addr)
		}
		marks[addr] = mark{size, access&markReads != 0, access&markWrites != 0}
	}
	return marks, nil
}

func errStaleMark(at image.Vaddr) error {
	return fmt.Errorf("the header's mark for %v does not match the code: was the file rewritten after it was linked?", at)
}

// orderMarked makes sync words of what the marked instructions name. That also finds accesses
// that no builtin makes, such as C's plain read of an _Atomic variable. A mark outside every
// known function is left alone, like all else there.
func (m *module) orderMarked() error {
	marks, err := readMarks(m.file)
	if err != nil {
		return err
	}
	var holders []*function
	for addr := range marks {
		if fn := m.functionAt(addr); fn != nil {
			holders = append(holders, fn)
		} else {
			delete(marks, addr)
		}
	}
	for _, fn := range distinct(holders) {
		for a := range m.bodyOf(fn).all {
			if marks[a.addr] == (mark{a.size, a.reads, a.writes}) {
				m.shareAccess(fn, a)
				delete(marks, a.addr)
			}
		}
	}
	for addr := range marks {
		return errStaleMark(addr)
	}
	return nil
}
