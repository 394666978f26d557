package tracee

import (
	"encoding/binary"
	"iter"
	"os"
	"slices"
	"strings"

	"tandem/internal/mem"
)

// Region is a mapping, with what /proc/PID/smaps adds.
type Region struct {
	Mapping
	// Changed means that it has pages of its own, which no file holds.
	Changed bool
	// Excluded means that the program wants it in no core file.
	Excluded bool
}

// IsShared reports whether other processes may see its pages.
func (r Region) IsShared() bool { return r.Perms[3] == 's' }

// Regions lists the thread's address space.
func (t TID) Regions() (all []Region, err error) {
	text, err := os.ReadFile(t.Path("smaps"))
	for line := range strings.Lines(string(text)) {
		if m, ok := ParseMapping(line); ok {
			all = append(all, Region{Mapping: m})
			continue
		}
		switch fields := strings.Fields(line); {
		case len(all) == 0 || len(fields) < 2:
		case fields[0] == "Anonymous:" || fields[0] == "Swap:":
			all[len(all)-1].Changed = all[len(all)-1].Changed || fields[1] != "0"
		case fields[0] == "VmFlags:":
			all[len(all)-1].Excluded = slices.Contains(fields, "dd")
		}
	}
	return all, err
}

// Contents yields the readable pieces of a region, each of which is valid until the next. It leaves out
// anonymous memory that has never been touched, and so holds zeros.
func (t TID) Contents(r Region) iter.Seq2[mem.Addr, []byte] {
	return func(yield func(mem.Addr, []byte) bool) {
		const pieceSize = 1 << 20
		pages, _ := os.Open(t.Path("pagemap")) // Without it, all is read.
		defer pages.Close()
		buffer := make([]byte, min(r.Size(), pieceSize))
		for at := r.Start; at < r.End; at += pieceSize {
			piece := buffer[:min(uint64(r.End-at), pieceSize)]
			if r.Inode == 0 && isUntouched(pages, mem.Span(at, uint64(len(piece)))) {
				continue
			}
			if n := t.Read(at, piece); n > 0 && !yield(at, piece[:n]) {
				return
			}
		}
	}
}

func isUntouched(pagemap *os.File, r mem.Range) bool {
	const entrySize, presentOrSwapped = 8, 3 << 62
	entries := make([]byte, uint64(mem.PageUp(r.End)-mem.PageDown(r.Start))/mem.PageSize*entrySize)
	if _, err := pagemap.ReadAt(entries, int64(r.Start/mem.PageSize*entrySize)); err != nil {
		return false
	}
	for entry := range slices.Chunk(entries, entrySize) {
		if binary.LittleEndian.Uint64(entry)&presentOrSwapped != 0 {
			return false
		}
	}
	return true
}
