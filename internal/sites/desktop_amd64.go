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
