// Package names says which function and source line an address of an ELF file belongs to.
//
// It reads the file's symbols and DWARF, or those of a separate debug file with the same build
// id. The files are hostile, so every name comes out bounded and escaped.
package names

import (
	"cmp"
	"path/filepath"
	"slices"
	"sort"
	"strings"

	"tandem/internal/image"
	"tandem/internal/report"
)

// SystemDebugDir is where distributions install separate debug files.
const SystemDebugDir = "/usr/lib/debug"

// Table names the addresses of one file. It is not safe for concurrent use.
type Table struct {
	module    string
	functions []image.Symbol // sorted, one for each address
	debug     *image.Debug
}

// Load reads the names for a file, which frames will call module. If the file has no debug
// information, it looks for some under debugDir.
func Load(f *image.File, module, debugDir string) *Table {
	t := &Table{module: module, functions: slices.Clone(f.Symbols()), debug: f.Debug()}
	if t.debug.Empty() {
		t.addDebugFile(debugDir, f.BuildID())
	}
	t.functions = slices.DeleteFunc(t.functions, func(s image.Symbol) bool { return !s.IsFunction || s.Size == 0 })
	slices.SortFunc(t.functions, byAddressAndFame)
	t.functions = slices.CompactFunc(t.functions, func(a, b image.Symbol) bool { return a.Addr == b.Addr })
	return t
}

func (t *Table) addDebugFile(dir, id string) {
	if len(id) <= 2 {
		return
	}
	path := filepath.Join(dir, ".build-id", id[:2], id[2:]+".debug")
	if f, handle, err := image.OpenPath(path); err == nil {
		defer handle.Close()
		if f.BuildID() == id {
			t.functions, t.debug = append(t.functions, f.Symbols()...), f.Debug()
		}
	}
}

// byAddressAndFame puts first, of a function's aliases, the one that a programmer would know:
// write, not __libc_write.
func byAddressAndFame(a, b image.Symbol) int {
	if a.Addr != b.Addr {
		return cmp.Compare(a.Addr, b.Addr)
	}
	hidden := func(s image.Symbol) int { return len(s.Name) - len(strings.TrimLeft(s.Name, "_")) }
	return cmp.Or(cmp.Compare(hidden(a), hidden(b)), cmp.Compare(len(a.Name), len(b.Name)), cmp.Compare(a.Name, b.Name))
}

func (t *Table) symbolAt(at image.Vaddr) string {
	i := sort.Search(len(t.functions), func(i int) bool { return t.functions[i].Addr > at }) - 1
	if i < 0 || uint64(at-t.functions[i].Addr) >= t.functions[i].Size {
		return ""
	}
	name, _, _ := strings.Cut(t.functions[i].Name, "@")
	return name
}

// Frames names an instruction: first where it is written and then, if that code was inlined,
// each call that led there. There is always at least one frame.
func (t *Table) Frames(at image.Vaddr) []report.Frame {
	sources := t.debug.Sources(at)
	if len(sources) == 0 {
		sources = []image.Source{{}}
	}
	outermost := &sources[len(sources)-1]
	outermost.Function = cmp.Or(t.symbolAt(at), outermost.Function)
	frames := make([]report.Frame, len(sources))
	for i, s := range sources {
		frames[i] = report.Frame{Function: report.Escape(readable(s.Function)), Module: t.module, Offset: uint64(at), Inlined: i < len(sources)-1}
		// Line 0 is code that the compiler made up.
		if s.File != "" && s.Line != 0 {
			frames[i].File, frames[i].Line = report.Escape(s.File), s.Line
		}
	}
	return frames
}

// Frame names an instruction in one frame. That is the innermost in the program's own source,
// since it tells nobody anything that an atomic load is in std::atomic::load.
func (t *Table) Frame(at image.Vaddr) report.Frame {
	frames := t.Frames(at)
	own := slices.IndexFunc(frames, func(f report.Frame) bool { return !f.Inlined || f.File != "" && !f.InToolchain() })
	return frames[own]
}
