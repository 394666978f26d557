package sites

import (
	"slices"
	"strings"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// Seeds finds the instructions by which well-known code makes an address into a seed for random
// numbers. Any other number would do as well, so the monitor supplies one. Each rule is narrow:
// the same instructions elsewhere hash or align an address that must stay as it is.
func Seeds(f *image.File) []Site {
	found := temporaryNameSeeds(f)
	if f.Interp() != "" && f.Mentions(bashSeeder) {
		found = append(found, bashSeeds(f)...)
	}
	if strings.HasPrefix(f.Soname(), "libcrypto.so") {
		found = append(found, opensslSeeds(f)...)
	}
	slices.Sort(found)
	var seeds []Site
	for _, at := range slices.Compact(found) {
		seeds = append(seeds, Site{at, Seed})
	}
	return seeds
}

// temporaryNameSeeds finds, beside the multiplier of the generator behind mkstemp in glibc and
// gnulib, a variable that is set to its own address, shifted.
func temporaryNameSeeds(f *image.File) (found []image.Vaddr) {
	// The generator only stretches what getrandom gives, so most libraries need not be read.
	if f.Soname() != "" && !f.Mentions("getrandom") {
		return nil
	}
	// The search is fastest from a rare byte, so this leaves out the first three.
	const multiplier = "\x87\xe6\x2e\xbb\x27"
	for code := range listed(f, search(f, []byte(multiplier), func(image.Vaddr, []byte) bool { return true })) {
		for i := range code {
			if slot, ok := stackSlot(&code[i]); ok && code[i].IsLEA() {
				found = append(found, shiftedInto(slot, code[i].Reg(), neighbours(code, i))...)
			}
		}
	}
	return found
}

// shiftedInto returns the shift, if the register is next shifted right and then stored in the slot.
func shiftedInto(slot x86.Operand, register x86.Reg, code []image.Instruction) (shift []image.Vaddr) {
	const shiftGroup, right = 0xc1, 5
	for _, in := range code {
		switch stored, _ := stackSlot(&in); {
		case in.IsStore() && in.Reg() == register && stored == slot:
			return shift
		case !in.Defines().Has(register):
		case shift == nil && in.Is(x86.OneByte, shiftGroup) && in.Ext() == right:
			shift = []image.Vaddr{in.Addr}
		default:
			return nil
		}
	}
	return nil
}

const bashSeeder = "seedrand"

// bashSeeds finds where the function that seeds $RANDOM takes its own address for an XOR.
func bashSeeds(f *image.File) (found []image.Vaddr) {
	for code := range listed(f, FunctionsNamed(f, bashSeeder)) {
		for i, in := range code {
			mixes := func(next image.Instruction) bool {
				op, ok := next.Arithmetic()
				other, _ := next.RM()
				return ok && op == x86.Xor && (next.Reg() == in.Reg()) != (other == in.Reg())
			}
			if target, ok := in.Reference(); ok && in.IsLEA() && target == code[0].Addr && slices.ContainsFunc(neighbours(code, i), mixes) {
				found = append(found, in.Addr)
			}
		}
	}
	return found
}
