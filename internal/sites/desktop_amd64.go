package sites

import (
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// exported returns a search for the functions with these names.
func exported(names ...string) func(*image.File) []image.Vaddr {
	return func(f *image.File) (starts []image.Vaddr) {
		for _, name := range names {
			if symbol, ok := f.Export(name); ok && symbol.IsFunction {
				starts = append(starts, symbol.Addr)
			}
		}
		slices.Sort(starts)
		return starts
	}
}

// prologue finds a function's first instruction, if all that it does is make room on the stack.
func prologue(s *suspect) []image.Vaddr {
	first := s.code[0]
	if first.IsEndbr() && len(s.code) > 1 {
		first = s.code[1]
	}
	_, pushes := first.Pushes()
	if _, reserves := first.Reserves(); !pushes && !reserves {
		return nil
	}
	return []image.Vaddr{first.Addr}
}

// mallocs finds the calls to that. Xlib pads the rows of an image with whatever its scratch buffer holds.
func mallocs(s *suspect) (found []image.Vaddr) {
	for _, in := range s.code {
		if !in.Flow().IsCall() {
			continue
		}
		if _, name := s.module().destination(&in); name == "malloc" {
			found = append(found, in.Addr)
		}
	}
	return found
}

// GTK 4 has the X server put a selection in a property that it names after an object's address.
const gtkPropertyName = "GDK_SELECTION_%p"

func gtkSuspects(f *image.File) []image.Vaddr {
	if _, ok := f.Export("gdk_x11_display_open"); !ok {
		return nil
	}
	if format, ok := constantAt(f, gtkPropertyName); ok {
		return codeNaming(f, format)
	}
	return nil
}

// gtkSeeds finds the move that passes that address, beside the one that passes the format.
func gtkSeeds(s *suspect) (found []image.Vaddr) {
	var hasFormat bool
	var passed *image.Instruction
	for i, in := range s.code {
		if at, ok := in.Reference(); ok && in.IsLEA() && in.Reg() == x86.RDI {
			hasFormat = string(s.file.Bytes(at, uint64(len(gtkPropertyName)))) == gtkPropertyName
		}
		if in.Defines().Has(x86.RSI) {
			passed = &s.code[i]
		}
		if in.Flow() == x86.Next {
			continue
		}
		if hasFormat && passed != nil && in.Flow().IsCall() && (passed.IsLoad() || passed.IsStore()) {
			found = append(found, passed.Addr)
		}
		hasFormat, passed = false, nil
	}
	return found
}

// dconf maps files that its service marks as stale from outside, by changing their first byte. Replicas
// would see that at different moments, so followers take each answer from the leader.

// dconfSuspects finds each SETNE of AL.
func dconfSuspects(f *image.File) []image.Vaddr {
	if !f.Mentions("g_mapped_file_new") {
		return nil
	}
	if _, ok := constantAt(f, "dconf will not work properly"); !ok {
		return nil
	}
	return codeWith(f, "\x0f\x95\xc0")
}

// dconfFlags finds the returns of a function that only says whether a pointer's first byte is set.
func dconfFlags(s *suspect) (returns []image.Vaddr) {
	const longest, plainReturn = 12, 0xc3
	testsByte := func(in image.Instruction) bool {
		op, _ := in.Arithmetic()
		access, _ := in.Scalar()
		return op == x86.Cmp && access.Size == 1 && in.Disp == 0 && in.ImmAt.Size != 0 && in.Imm == 0
	}
	if len(s.code) > longest || !slices.ContainsFunc(s.code, testsByte) {
		return nil
	}
	for _, in := range s.code {
		if in.Is(x86.OneByte, plainReturn) {
			returns = append(returns, in.Addr)
		}
	}
	return returns
}
