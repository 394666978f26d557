package sites

import (
	"encoding/binary"
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// Pattern picks out accesses by what a rebuild leaves as it is: symbols, calls and the layout of structs.
// A field with its zero value picks out all.
type Pattern struct {
	Function string   // the symbol of the function that makes them
	Calls    []string // symbols, each of which that function calls
	Size     uint8
	Offsets  []int32 // from the pointer that they go through
	Stores   bool    // they must write
}

// Matching returns the sync ops that a pattern picks out. It passes over accesses to the stack, to globals and
// to thread-local variables. The pattern must have a Function or Calls.
func Matching(f *image.File, p Pattern) (found []Site) {
	for code := range listed(f, p.functions(f)) {
		for i := range code {
			if p.picks(&code[i].Inst) {
				found = append(found, syncOp(&code[i]))
			}
		}
	}
	return found
}

func (p Pattern) picks(in *x86.Inst) bool {
	access, ok := orderable(in)
	at, _ := in.Mem()
	local := at.Base == x86.RSP || at.Base == x86.RBP && at.Disp < 0
	return ok && !local && !at.RIPRelative && in.Segment == x86.NoSegment &&
		(p.Size == 0 || access.Size == p.Size) && (access.Writes || !p.Stores) &&
		(p.Offsets == nil || at.Index == x86.NoReg && slices.Contains(p.Offsets, at.Disp))
}

// functions returns, sorted, where those that fit start.
func (p Pattern) functions(f *image.File) (starts []image.Vaddr) {
	if p.Function != "" {
		starts = definitions(f, p.Function)
	}
	if len(p.Calls) == 0 {
		return starts
	}
	imports := f.Imports()
	for i, name := range p.Calls {
		if callers := callersOf(f, name, imports); i == 0 && p.Function == "" {
			starts = callers
		} else {
			starts = slices.DeleteFunc(starts, func(at image.Vaddr) bool { _, calls := slices.BinarySearch(callers, at); return !calls })
		}
	}
	return starts
}

// definitions is FunctionsNamed, but quick for an export.
func definitions(f *image.File, name string) []image.Vaddr {
	if symbol, ok := f.Export(name); ok && symbol.IsFunction {
		return []image.Vaddr{symbol.Addr}
	}
	return FunctionsNamed(f, name)
}

// callersOf returns, sorted, the starts of the functions that call a symbol, or end by jumping to it: directly,
// through the PLT or through the GOT. It decodes nothing, as bytes hardly ever give just that distance by chance.
func callersOf(f *image.File, name string, imports map[image.Vaddr]string) (starts []image.Vaddr) {
	const call, jump, callThrough, jumpThrough = "\xe8", "\xe9", "\xff\x15", "\xff\x25"
	const stubPrefix = len("\xf3\x0f\x1e\xfa\xf2") // ENDBR64 and BND
	isSlot := func(at image.Vaddr) bool { return imports[at] == name }
	entries := map[image.Vaddr]bool{}
	for _, start := range definitions(f, name) {
		entries[start] = true
	}
	jumps := branches(f, jumpThrough, isSlot)
	for _, at := range jumps {
		for start := at - image.Vaddr(stubPrefix); start != at+1; start++ {
			if slot, ok := f.StubSlot(start); ok && isSlot(slot) {
				entries[start] = true
			}
		}
	}
	isEntry := func(at image.Vaddr) bool { return entries[at] }
	for _, at := range slices.Concat(jumps, branches(f, callThrough, isSlot), branches(f, call, isEntry), branches(f, jump, isEntry)) {
		if fn, ok := f.FunctionAt(at); ok {
			starts = append(starts, fn.Start)
		}
	}
	slices.Sort(starts)
	return slices.Compact(starts)
}

// branches returns each place where an opcode is followed by the 32-bit distance to a wanted address.
func branches(f *image.File, opcode string, wanted func(image.Vaddr) bool) []image.Vaddr {
	const size = 4
	return search(f, []byte(opcode), func(end image.Vaddr, after []byte) bool {
		return len(after) >= size && wanted(end+size+image.Vaddr(int32(binary.LittleEndian.Uint32(after))))
	})
}
