package sites

import (
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// A seedRule knows one way in which well-known code makes an address into a seed. Each is narrow:
// the same instructions elsewhere hash or align an address that must stay as it is.
type seedRule struct {
	// suspects returns, sorted, a place in each function that is worth a look. It may read all of the file.
	suspects func(*image.File) []image.Vaddr
	// seeds judges one function, and reads little else.
	seeds func(*suspect) []image.Vaddr
}

// The cheapest come first, as confirmsSeeds stops at the rule that fits.
var seedRules = []seedRule{
	{temporaryNameSuspects, temporaryNameSeeds},
	{bashSuspects, bashSeeds},
	{opensslGeneratorSuspects, opensslGeneratorSeeds},
	{opensslThreadSuspects, opensslThreadSeeds},
	{magickSuspects, magickSeeds},
	{jemallocSuspects, jemallocSeeds},
	{luaSuspects, luaSeeds},
}

// Seeds finds the instructions by which well-known code makes an address into a seed for random
// numbers, sorted by address. Any other number would do as well, so the monitor supplies one.
func Seeds(f *image.File) (seeds []Site) {
	suspects := suspectsIn(f)
	for _, rule := range seedRules {
		for s := range suspects(rule.suspects(f)) {
			for _, at := range rule.seeds(s) {
				seeds = append(seeds, Site{at, Seed})
			}
		}
	}
	slices.SortFunc(seeds, byAddress)
	return slices.Compact(seeds)
}

// confirmsSeeds reports whether the rules find each of the sorted sites, when shown its function.
func confirmsSeeds(f *image.File, sites []Site) bool {
	var addrs []image.Vaddr
	open := make(map[Site]bool)
	for _, site := range sites {
		addrs, open[site] = append(addrs, site.Addr), true
	}
	suspects := suspectsIn(f)
	for _, rule := range seedRules {
		if len(open) == 0 {
			break
		}
		for s := range suspects(addrs) {
			for _, at := range rule.seeds(s) {
				delete(open, Site{at, Seed})
			}
		}
	}
	return len(open) == 0
}

// temporaryNameSuspects finds the multiplier of the generator behind mkstemp in glibc and gnulib.
func temporaryNameSuspects(f *image.File) []image.Vaddr {
	// The generator only stretches what getrandom gives, so most libraries need not be read.
	if f.Soname() != "" && !f.Mentions("getrandom") {
		return nil
	}
	// The search is fastest from a rare byte, so this leaves out the first three.
	return codeWith(f, "\x87\xe6\x2e\xbb\x27")
}

// temporaryNameSeeds finds a variable that is set to its own address, shifted.
func temporaryNameSeeds(s *suspect) (found []image.Vaddr) {
	for i := range s.code {
		if slot, ok := stackSlot(&s.code[i]); ok && s.code[i].IsLEA() {
			found = append(found, shiftedInto(slot, s.code[i].Reg(), neighbours(s.code, i))...)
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

func bashSuspects(f *image.File) []image.Vaddr {
	const seeder = "seedrand"
	if f.Interp() == "" || !f.Mentions(seeder) {
		return nil
	}
	return FunctionsNamed(f, seeder)
}

// bashSeeds finds where the function that seeds $RANDOM takes its own address for an XOR.
func bashSeeds(s *suspect) (found []image.Vaddr) {
	for i, in := range s.code {
		mixes := func(next image.Instruction) bool {
			op, ok := next.Arithmetic()
			other, _ := next.RM()
			return ok && op == x86.Xor && (next.Reg() == in.Reg()) != (other == in.Reg())
		}
		if target, ok := in.Reference(); ok && in.IsLEA() && target == s.code[0].Addr && slices.ContainsFunc(neighbours(s.code, i), mixes) {
			found = append(found, in.Addr)
		}
	}
	return found
}
