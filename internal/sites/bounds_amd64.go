package sites

import (
	"sort"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// functionBounds returns the file's functions. Where neither unwind tables nor symbols give
// their bounds, as in a stripped musl program, a function that is only reached by tail calls
// comes joined to its neighbours. Its arguments mean nothing unless it is cut out again.
func functionBounds(f *image.File) []image.Function {
	// An unwind record is longer than this.
	const minRecord = 16
	all := f.Functions()
	frames, _ := f.Section(".eh_frame")
	if _, named := f.Section(".symtab"); named || f.IsGo() || frames.Size >= uint64(len(all))*minRecord {
		return all
	}
	var pieces []image.Function
	for _, fn := range withCallbacks(f, all) {
		pieces = append(pieces, cut(f, fn)...)
	}
	return pieces
}

// withCallbacks adds the code that the known functions take the address of, such as a cleanup
// handler that nothing calls directly. Each is taken to reach as far as the next function.
func withCallbacks(f *image.File, known []image.Function) []image.Function {
	starts := make(map[int]image.Vaddr)
	for _, fn := range known {
		for in := range f.Resolved(fn) {
			at, ok := in.Reference()
			if !ok || !in.IsLEA() {
				continue
			}
			next := sort.Search(len(known), func(i int) bool { return known[i].End > at })
			if first, seen := starts[next]; next > 0 && next < len(known) && at < known[next].Start && f.IsCode(at, known[next].Start) && (!seen || at < first) {
				starts[next] = at
			}
		}
	}
	var all []image.Function
	for i, fn := range known {
		if start, ok := starts[i]; ok {
			all = append(all, image.Function{Start: start, End: fn.Start})
		}
		all = append(all, fn)
	}
	return all
}

// cut divides fn after each jump or return that no branch leads across. A near JMP does not
// count, as that is what a tail call to another object file looks like.
func cut(f *image.File, fn image.Function) []image.Function {
	var starts []image.Vaddr
	var furthest image.Vaddr
	var previous image.Instruction
	left := true
	for in := range f.Instructions(fn) {
		if left && !in.IsFiller() && in.Addr > furthest {
			starts = append(starts, in.Addr)
		}
		// A lone call that a branch leads to reports a failure, such as a smashed stack.
		fails := in.Flow() == x86.Call && in.Addr == furthest && isNopAt(f, in.End())
		left = in.Leaves() || fails || left && in.IsFiller()
		if target, _ := in.Target(); (in.Flow() == x86.Conditional || in.Is(x86.OneByte, 0xeb)) && fn.Contains(target) {
			furthest = max(furthest, target)
			for len(starts) > 1 && starts[len(starts)-1] > target {
				starts = starts[:len(starts)-1]
			}
		}
		if isSwitch(&previous.Inst, &in.Inst) {
			furthest = fn.End
		}
		previous = *in
	}
	pieces := []image.Function{fn}
	for _, start := range starts[min(1, len(starts)):] {
		pieces[len(pieces)-1].End = start
		pieces = append(pieces, image.Function{Start: start, End: fn.End})
	}
	return pieces
}

func isNopAt(f *image.File, at image.Vaddr) bool {
	in, ok := f.InstructionAt(at)
	return ok && in.IsNop()
}

// isSwitch reports whether in jumps through a table of addresses or of offsets.
func isSwitch(previous, in *x86.Inst) bool {
	operand, stored := in.Mem()
	op, arithmetic := previous.Arithmetic()
	return in.Flow() == x86.IndirectJump && (stored && operand.Index != x86.NoReg || arithmetic && op == x86.Add && previous.ImmAt.Size == 0)
}
