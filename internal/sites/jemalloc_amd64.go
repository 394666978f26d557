package sites

import (
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// jemalloc has a linear congruential generator in each thread's data and in each arena's timers. They
// decide when it reads the clock, and each starts as the address of the structure that holds it.

const (
	// jemallocMessage is used where a thread's data is set up.
	jemallocMessage = "<jemalloc>: Error setting "
	// The search is fastest from a rare byte, so this leaves out the multiplier's first.
	jemallocMultiplier = "\x7f\x95\x4c\x2d\xf4\x51\x58"
	// jemallocReach is how far from those the function that seeds a generator may be.
	jemallocReach = 2 << 10
)

func jemallocSuspects(f *image.File) []image.Vaddr {
	return around(slices.Concat(jemallocSetups(f), codeWith(f, jemallocMultiplier)), jemallocReach)
}

func jemallocSetups(f *image.File) (found []image.Vaddr) {
	for _, subject := range []string{"TSD", "tsd"} {
		if text, ok := constantAt(f, jemallocMessage+subject); ok {
			found = append(found, codeNaming(f, text)...)
		}
	}
	return found
}

// jemallocSeeds finds the stores of an object's address in that object, at the offset of a generator.
// An empty list looks the same, so the code must be near that generator's, or set up a thread.
func jemallocSeeds(s *suspect) (found []image.Vaddr) {
	for _, in := range s.code {
		offset, ok := storesOwnAddress(&in)
		if !ok {
			continue
		}
		f := s.module().file
		near := func(at image.Vaddr) bool { return max(at, in.Addr)-min(at, in.Addr) < jemallocReach }
		steps := codeWith(f, jemallocMultiplier)
		if !slices.ContainsFunc(jemallocSetups(f), near) {
			steps = slices.DeleteFunc(steps, func(at image.Vaddr) bool { return !near(at) })
		}
		if slices.ContainsFunc(steps, func(at image.Vaddr) bool { return generatorOffset(f, at) == offset }) {
			found = append(found, in.Addr)
		}
	}
	return found
}

// fieldStored returns the offset at which in stores 64 bits in an object, if that is not its start.
func fieldStored(in *image.Instruction) (int32, bool) {
	operand, ok := in.Mem()
	return operand.Disp, ok && in.IsStore() && in.OperandSize() == 8 && in.Segment == x86.NoSegment &&
		operand.Disp > 0 && operand.Index == x86.NoReg && operand.Base != x86.NoReg && operand.Base != x86.RSP
}

// storesOwnAddress is fieldStored for a store of that object's address.
func storesOwnAddress(in *image.Instruction) (int32, bool) {
	offset, ok := fieldStored(in)
	operand, _ := in.Mem()
	return offset, ok && operand.Base == in.Reg()
}

// generatorOffset returns where the code that has its multiplier at an address keeps its state, or zero.
func generatorOffset(f *image.File, multiplier image.Vaddr) int32 {
	const reach, multiply = 24, 0xaf
	code := listingAt(f, multiplier)
	first := slices.IndexFunc(code, func(in image.Instruction) bool { return in.End() > multiplier })
	state := x86.NoReg
	for _, in := range code[max(first, 0):min(first+reach, len(code))] {
		if offset, ok := fieldStored(&in); ok && in.Reg() == state {
			return offset
		}
		if state == x86.NoReg && in.Is(x86.Map0F, multiply) {
			state = in.Reg()
		}
	}
	return 0
}
