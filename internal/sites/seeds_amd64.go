package sites

import (
	"iter"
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

// maxSeeder bounds the functions that the rules decode, and maxSeeders their number.
const maxSeeder, maxSeeders = 16 << 10, 64

// listed decodes each function that holds one of the sorted addresses.
func listed(f *image.File, addrs []image.Vaddr) iter.Seq[[]image.Instruction] {
	return func(yield func([]image.Instruction) bool) {
		var last image.Function
		for _, at := range addrs[:min(len(addrs), maxSeeders)] {
			fn, ok := f.FunctionAt(at)
			if !ok || fn == last || fn.Size() > maxSeeder {
				continue
			}
			var code []image.Instruction
			for in := range f.Instructions(fn) {
				code = append(code, *in)
			}
			if last = fn; !yield(code) {
				return
			}
		}
	}
}

// search returns each place in code where the pattern is, and the bytes after it pass the test.
func search(f *image.File, pattern []byte, test func(end image.Vaddr, after []byte) bool) (found []image.Vaddr) {
	for _, s := range f.Segments() {
		if !s.Executable() {
			continue
		}
		code := f.Bytes(s.Vaddr, s.FileSize)
		for at := range occurrences(code, pattern) {
			if end := at + len(pattern); test(s.Vaddr+image.Vaddr(end), code[end:]) {
				found = append(found, s.Vaddr+image.Vaddr(at))
			}
		}
	}
	return found
}

// stackSlot returns the operand of an instruction that names a place in the frame.
func stackSlot(in *image.Instruction) (x86.Operand, bool) {
	slot, ok := in.Mem()
	return slot, ok && in.Segment == x86.NoSegment && !in.AddrSize && in.OperandSize() == 8 &&
		slot.Index == x86.NoReg && (slot.Base == x86.RSP || slot.Base == x86.RBP)
}

func isLEA(in *image.Instruction) bool { return in.Is(x86.OneByte, 0x8d) }

// neighbours returns the few instructions after code[i] among which a compiler may have
// scheduled the next step of the same statement.
func neighbours(code []image.Instruction, i int) []image.Instruction {
	const reach = 12
	return code[i+1 : min(i+1+reach, len(code))]
}

// temporaryNameSeeds finds, beside the multiplier of the generator behind mkstemp in glibc and
// gnulib, a variable that is set to its own address, shifted.
func temporaryNameSeeds(f *image.File) (found []image.Vaddr) {
	// The search is fastest from a rare byte, so this leaves out the first three.
	const multiplier = "\x87\xe6\x2e\xbb\x27"
	for code := range listed(f, search(f, []byte(multiplier), func(image.Vaddr, []byte) bool { return true })) {
		for i := range code {
			if slot, ok := stackSlot(&code[i]); ok && isLEA(&code[i]) {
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
			if target, ok := in.Reference(); ok && isLEA(&in) && target == code[0].Addr && slices.ContainsFunc(neighbours(code, i), mixes) {
				found = append(found, in.Addr)
			}
		}
	}
	return found
}
