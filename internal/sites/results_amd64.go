package sites

import (
	"errors"
	"fmt"
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// FunctionsNamed returns, sorted, where the functions with that symbol start.
func FunctionsNamed(f *image.File, name string) (starts []image.Vaddr) {
	for _, symbol := range f.Symbols() {
		if symbol.IsFunction && symbol.Name == name {
			starts = append(starts, symbol.Addr)
		}
	}
	return slices.Compact(starts)
}

// Results returns the places where the function at start returns. They include those of the
// code that it jumps to: its cold part, and any function that it ends by calling.
func Results(f *image.File, start image.Vaddr) ([]Site, error) {
	const plainReturn, maxParts = 0xc3, 64
	first, ok := f.FunctionAt(start)
	if !ok || first.Start != start {
		return nil, errors.New("no function starts there")
	}
	var found []Site
	parts := []image.Function{first}
	for i := 0; i < len(parts); i++ {
		for in := range f.Instructions(parts[i]) {
			target, direct := in.Target()
			_, throughSlot := in.Reference()
			switch {
			case in.Is(x86.OneByte, plainReturn):
				found = append(found, Site{in.Addr, Result})
			case in.Flow() == x86.IndirectJump && throughSlot:
				return nil, errors.New("it ends by jumping to another module: name the function there")
			case direct && in.Flow() != x86.Call && !parts[i].Contains(target):
				part, ok := f.FunctionAt(target)
				if !ok || len(parts) > maxParts {
					return nil, fmt.Errorf("its jump at %v cannot be followed", in.Addr)
				}
				if !slices.Contains(parts, part) {
					parts = append(parts, part)
				}
			}
		}
	}
	if found == nil {
		return nil, errors.New("it never returns")
	}
	return found, nil
}
