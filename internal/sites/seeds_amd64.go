package sites

import (
	"encoding/binary"
	"iter"
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// A seedRule knows one place where well-known code needs the monitor, mostly as it makes an address into a
// seed or a hash. Each is narrow: the same instructions elsewhere must stay as they are.
type seedRule struct {
	kind Kind
	// mark, unless empty, is among the constants of each file that has that code.
	mark string
	// suspects returns, sorted, a place in each function that is worth a look. It may read all of the file.
	suspects func(*image.File) []image.Vaddr
	// seeds judges one function.
	seeds func(*suspect) []image.Vaddr
}

// The cheapest come first, as confirmsSeeds stops at the rule that fits.
var seedRules = []seedRule{
	{XlibQuery, "", exported("XQueryExtension"), prologue},
	{XCBQuery, "", exported("xcb_query_extension", "xcb_query_extension_unchecked"), prologue},
	{Scratch, "", exported("_XAllocScratch"), mallocs},
	{Result, "", dconfSuspects, dconfFlags},
	{Seed, "", gtkSuspects, gtkSeeds},
	{Seed, "", temporaryNameSuspects, temporaryNameSeeds},
	{Seed, "", bashSuspects, bashSeeds},
	{Seed, "", tbbSuspects, tbbSeeds},
	{Seed, mimallocMessage, mimallocSuspects, mimallocSeeds},
	{Hash, "hash table key length too large", mupdfSuspects, mupdfHashes},
	{Seed, opensslPersonalization, opensslGeneratorSuspects, opensslGeneratorSeeds},
	{Seed, opensslPersonalization, opensslThreadSuspects, opensslThreadSeeds},
	{Seed, "", magickSuspects, magickSeeds},
	{Salt, "", rubySuspects, rubySalts},
	{Seed, jemallocMessage, jemallocSuspects, jemallocSeeds},
	{Seed, luaMessage, luaKeyUses, luaKeySeeds},
	{Seed, luaMessage, luaSuspects, luaSeeds},
}

// seedRules32 are those that also know how i386 code looks.
var seedRules32 = []seedRule{
	{Seed, "", temporaryNameSuspects, temporaryNameSeeds},
	{Seed, "", bashSuspects, bashSeeds},
	{Remainder, gompMessage, remainderSuspects, remainders},
}

func seedRulesFor(f *image.File) []seedRule {
	if f.Mode() == x86.Bits32 {
		return seedRules32
	}
	return seedRules
}

func (r seedRule) covers(f *image.File) bool {
	if r.mark == "" {
		return true
	}
	_, ok := constantAt(f, r.mark)
	return ok
}

// find judges the functions that a search has led to.
func (r seedRule) find(suspects iter.Seq[*suspect]) (found []Site) {
	for s := range suspects {
		for _, at := range r.seeds(s) {
			found = append(found, Site{at, r.kind})
		}
	}
	return found
}

// Seeds finds the instructions by which well-known code makes an address into a Seed, for which any
// other number would do as well, or into a Salt or a Hash; and those that desktop libraries need. They are
// sorted by address.
func Seeds(f *image.File) (seeds []Site) {
	suspects := suspectsIn(f)
	for _, rule := range seedRulesFor(f) {
		if rule.covers(f) {
			seeds = append(seeds, rule.find(suspects(rule.suspects(f)))...)
		}
	}
	slices.SortFunc(seeds, byAddress)
	return slices.Compact(seeds)
}

// confirmsSeeds reports whether the rules find each of the sorted sites, when shown its function.
func confirmsSeeds(f *image.File, sites []Site) bool {
	open, suspects := slices.Clone(sites), suspectsIn(f)
	for _, rule := range seedRulesFor(f) {
		if !slices.ContainsFunc(open, func(site Site) bool { return site.Kind == rule.kind }) {
			continue
		}
		if found := rule.find(suspects(addressesOf(open))); len(found) > 0 && rule.covers(f) {
			open = slices.DeleteFunc(open, func(site Site) bool { return slices.Contains(found, site) })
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
	// The search is fastest from a rare byte, so this takes the high half, which i386 code has by itself.
	return codeWith(f, "\xe6\x2e\xbb\x27")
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

const tbbMultiplier = "\xf5\x03\x57\xba"

func tbbSuspects(f *image.File) []image.Vaddr { return codeWith(f, tbbMultiplier) }

// tbbSeeds finds where Threading Building Blocks adds the halves of an address, for the generator by
// which a worker picks another to steal from. The sum is multiplied once it has been made odd.
func tbbSeeds(s *suspect) (found []image.Vaddr) {
	const multiply, half, reach = 0x69, 32, 16
	makesOdd := func(in image.Instruction) bool {
		op, ok := in.Arithmetic()
		return ok && op == x86.Or && in.Imm == 1
	}
	for i, in := range s.code {
		if !in.Is(x86.OneByte, multiply) || uint32(in.Imm) != binary.LittleEndian.Uint32([]byte(tbbMultiplier)) {
			continue
		}
		for j := i - 1; j >= max(0, i-reach) && s.code[j].Flow() == x86.Next; j-- {
			if high, ok := shiftsRight(&s.code[j], 8, half); ok && slices.ContainsFunc(s.code[j:i], makesOdd) {
				found = append(found, firstSum(s.code[j+1:i], high)...)
				break
			}
		}
	}
	return found
}

// firstSum returns the first instruction that reads a register, if that adds another to it.
func firstSum(code []image.Instruction, r x86.Reg) []image.Vaddr {
	for _, in := range code {
		if in.Map != x86.OneByte || !mayRead(&step{Instruction: in}, r) {
			continue
		}
		if op, ok := in.Arithmetic(); ok && op == x86.Add && !in.HasMem() || in.IsLEA() {
			return []image.Vaddr{in.Addr}
		}
		break
	}
	return nil
}
