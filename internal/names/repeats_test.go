package names

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"tandem/internal/image/imagetest"
)

var le = binary.LittleEndian

// debugSections holds the contents of sections, by what follows ".debug_" in their names.
type debugSections map[string][]byte

func withLength(parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return append(le.AppendUint32(nil, uint32(len(body))), body...)
}

// infoUnit returns a unit of DWARF 4.
func infoUnit(abbreviations int, entries []byte) []byte {
	const version, addressSize = 4, 8
	return withLength([]byte{version, 0}, le.AppendUint32(nil, uint32(abbreviations)), []byte{addressSize}, entries)
}

const (
	repeats        = 20_000
	tagCompileUnit = 0x11
)

var longName = append(bytes.Repeat([]byte{'a'}, 400_000), 0)

// One entry names a long string in each of its attributes.
func repeatedString() debugSections {
	const attrName, formStrp = 0x03, 0x0e
	return debugSections{
		"abbrev": slices.Concat([]byte{1, tagCompileUnit, 0}, bytes.Repeat([]byte{attrName, formStrp}, repeats), []byte{0, 0, 0}),
		"info":   infoUnit(0, append([]byte{1}, make([]byte, 4*repeats)...)),
		"str":    longName,
	}
}

// Each unit's table of abbreviations is another tail of the same one.
func overlappingTables() debugSections {
	var abbrev, info []byte
	for i := range uint64(repeats) {
		info = append(info, infoUnit(len(abbrev), []byte{0})...)
		abbrev = append(binary.AppendUvarint(abbrev, 1+i), tagCompileUnit, 0, 0, 0)
	}
	return debugSections{"abbrev": append(abbrev, 0), "info": info}
}

// A line program defines many files in a folder with a long name.
func repeatedFolder() debugSections {
	const attrLines, attrLow, attrHigh, formAddr, formSecOffset, defineFile = 0x10, 0x11, 0x12, 0x01, 0x17, 3
	const version, folderLength = 2, 4000
	encoding := []byte{1, 1, 0, 1, 1} // It has no standard opcodes.
	header := withLength(encoding, longName[len(longName)-folderLength:], []byte{0, 0})
	program := bytes.Repeat([]byte{0, 6, defineFile, 'f', 0, 1, 0, 0}, 20*repeats)
	return debugSections{
		"abbrev": {1, tagCompileUnit, 0, attrLow, formAddr, attrHigh, formAddr, attrLines, formSecOffset, 0, 0, 0},
		"info":   infoUnit(0, slices.Concat([]byte{1}, le.AppendUint64(nil, 1), le.AppendUint64(nil, 1<<40), make([]byte, 4))),
		"line":   withLength([]byte{version, 0}, header, program),
	}
}

// Each of these small files takes gigabytes from a reader that copies whatever is referred to.
func TestRepeatedReferencesCostBoundedMemory(t *testing.T) {
	const limit = 512 << 20
	program := build(t, "gcc", "-g0")
	for name, sections := range map[string]debugSections{"string": repeatedString(), "tables": overlappingTables(), "folder": repeatedFolder()} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			hostile := filepath.Join(dir, "hostile")
			objcopy := []string{"objcopy", program, hostile}
			for section, content := range sections {
				path := filepath.Join(dir, section)
				if err := os.WriteFile(path, content, 0o600); err != nil {
					t.Fatal(err)
				}
				objcopy = append(objcopy, "--add-section", ".debug_"+section+"="+path)
			}
			run(t, objcopy...)
			f := imagetest.Open(t, hostile)
			at := instructionsOf(t, f, "outer")[0]

			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			table := Load(f, "m", "")
			got := table.Frame(at).Function
			runtime.ReadMemStats(&after)
			if used := after.TotalAlloc - before.TotalAlloc; used > limit || got != "outer" || table.debug.Empty() {
				t.Errorf("naming %v as %q cost %d bytes; no unit was read: %v", at, got, used, table.debug.Empty())
			}
		})
	}
}
