package image

import (
	"cmp"
	"slices"
	"sort"
)

// Function is a stretch [Start, End) of instructions. The cold part of a function that the
// compiler has split is a Function of its own.
type Function struct{ Start, End Vaddr }

// Contains reports whether at is in fn.
func (fn Function) Contains(at Vaddr) bool { return fn.Start <= at && at < fn.End }

// Size is the number of bytes in fn.
func (fn Function) Size() uint64 { return uint64(fn.End - fn.Start) }

// Functions returns all known code, sorted and disjoint. Executable segments may hold data too,
// so nothing else may be decoded.
func (f *File) Functions() []Function { return f.cached.functions.get(f.findFunctions) }

// FunctionAt returns the function that holds an address. It is fast where the unwind index
// knows the address; any other address in a code segment costs a call of Functions.
func (f *File) FunctionAt(at Vaddr) (Function, bool) {
	if !f.IsCode(at, at+1) {
		return Function{}, false
	}
	if fr, ok := f.indexedFrame(at); ok {
		return fr.Function, true
	}
	all := f.Functions()
	if i, ok := holding(all, at); ok {
		return all[i], true
	}
	return Function{}, false
}

// Unknown returns the stretches of code that are in no function that Functions knows. They may be
// data, or functions that have no unwind table or symbol and that no known code calls.
func (f *File) Unknown() []Function { return f.gapsBetween(f.Functions()) }

// holding returns the index of the last of the sorted functions that starts at or before at, or
// -1, and whether it contains at.
func holding(sorted []Function, at Vaddr) (int, bool) {
	i := sort.Search(len(sorted), func(i int) bool { return sorted[i].Start > at }) - 1
	return i, i >= 0 && sorted[i].Contains(at)
}

func (f *File) findFunctions() []Function {
	var framed []Function
	for _, fr := range f.frames() {
		framed = append(framed, fr.Function)
	}
	known := fillIn(fillIn(disjoint(framed), f.namedFunctions()), f.goFunctions())
	return fillIn(known, f.followCalls(known))
}

func (f *File) namedFunctions() []Function {
	var named []Function
	for _, s := range f.Symbols() {
		if end := s.Addr + Vaddr(s.Size); s.IsFunction && f.IsCode(s.Addr, end) {
			named = append(named, Function{s.Addr, end})
		}
	}
	return named
}

// disjoint sorts functions, and drops each that overlaps an earlier or a larger one.
func disjoint(all []Function) []Function {
	slices.SortFunc(all, func(a, b Function) int {
		return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(b.End, a.End))
	})
	kept := all[:0]
	for _, fn := range all {
		if len(kept) == 0 || kept[len(kept)-1].End <= fn.Start {
			kept = append(kept, fn)
		}
	}
	return kept
}

// fillIn adds to the sorted functions those of extra that overlap none of them.
func fillIn(sorted, extra []Function) []Function {
	all := slices.Clone(sorted)
	for _, fn := range extra {
		if i, _ := holding(sorted, fn.End-1); i < 0 || sorted[i].End <= fn.Start {
			all = append(all, fn)
		}
	}
	return disjoint(all)
}
