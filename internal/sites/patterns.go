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

// Matching returns the sync ops that each pattern picks out. It passes over accesses to the stack, to globals and
// to thread-local variables. A pattern must have a Function or Calls.
func Matching(f *image.File, patterns ...Pattern) [][]Site {
	var callees []string
	for _, p := range patterns {
		callees = append(callees, p.Calls...)
	}
	callers, found := callersOf(f, callees), make([][]Site, len(patterns))
	for n, p := range patterns {
		for code := range listed(f, p.functions(f, callers)) {
			for i := range code {
				if p.picks(&code[i].Inst) {
					found[n] = append(found[n], syncOp(&code[i]))
				}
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
func (p Pattern) functions(f *image.File, callers map[string][]image.Vaddr) (starts []image.Vaddr) {
	if p.Function != "" {
		starts = definitions(f, p.Function)
	} else if len(p.Calls) > 0 {
		starts = slices.Clone(callers[p.Calls[0]])
	}
	for _, name := range p.Calls {
		starts = slices.DeleteFunc(starts, func(at image.Vaddr) bool { _, calls := slices.BinarySearch(callers[name], at); return !calls })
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

// callersOf returns, sorted, the starts of the functions that call each symbol, or end by jumping to it: directly,
// through the PLT or through the GOT. It decodes nothing, as bytes hardly ever give just that distance by chance.
func callersOf(f *image.File, symbols []string) map[string][]image.Vaddr {
	const call, jump, callThrough, jumpThrough = "\xe8", "\xe9", "\xff\x15", "\xff\x25"
	const stubPrefix = 5 // ENDBR64 and BND
	if len(symbols) == 0 {
		return nil
	}
	slots, entries, callers := map[image.Vaddr]string{}, map[image.Vaddr]string{}, map[string][]image.Vaddr{}
	for slot, name := range f.Imports() {
		if slices.Contains(symbols, name) {
			slots[slot] = name
		}
	}
	for _, name := range symbols {
		for _, start := range definitions(f, name) {
			entries[start] = name
		}
	}
	note := func(at image.Vaddr, name string) {
		if fn, ok := f.FunctionAt(at); ok {
			callers[name] = append(callers[name], fn.Start)
		}
	}
	eachBranch(f, jumpThrough, slots, func(at image.Vaddr, name string) {
		note(at, name)
		for back := range image.Vaddr(stubPrefix + 1) {
			if slot, ok := f.StubSlot(at - back); ok && slots[slot] == name {
				entries[at-back] = name
			}
		}
	})
	eachBranch(f, callThrough, slots, note)
	eachBranch(f, call, entries, note)
	eachBranch(f, jump, entries, note)
	for name, starts := range callers {
		slices.Sort(starts)
		callers[name] = slices.Compact(starts)
	}
	return callers
}

// eachBranch calls do for each place where an opcode is followed by the 32-bit distance to one of the targets.
func eachBranch(f *image.File, opcode string, targets map[image.Vaddr]string, do func(at image.Vaddr, name string)) {
	const size = 4
	search(f, []byte(opcode), func(end image.Vaddr, after []byte) bool {
		if len(after) >= size {
			if name, ok := targets[end+size+image.Vaddr(int32(binary.LittleEndian.Uint32(after)))]; ok {
				do(end-image.Vaddr(len(opcode)), name)
			}
		}
		return false
	})
}
