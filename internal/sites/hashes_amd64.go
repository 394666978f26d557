package sites

import (
	"slices"
	"strings"

	"tandem/internal/image"
	"tandem/internal/x86"
)

const shiftGroup, shiftRight = 0xc1, 5

// Hashes finds the XORs by which libgomp folds the halves of an address into a hash, for its table
// of task dependencies. With hashes of their own, replicas would grow that table at different times.
func Hashes(f *image.File) (found []Site) {
	const rexW, half = 0x48, 32
	if !strings.HasPrefix(f.Soname(), "libgomp.so") {
		return nil
	}
	var shifts []image.Vaddr
	for _, rex := range []byte{rexW, rexW | x86.RexB} {
		shifts = append(shifts, search(f, []byte{rex, shiftGroup}, func(_ image.Vaddr, after []byte) bool {
			return len(after) > 1 && after[0]>>3 == 3<<3|shiftRight && after[1] == half
		})...)
	}
	slices.Sort(shifts)
	for code := range listed(f, shifts) {
		for i := range code {
			if at, ok := foldAfter(code, i, 8, half); ok {
				found = append(found, Site{at, Hash})
			}
		}
	}
	return found
}

const gompMessage = "\nlibgomp: "

// On i386 libgomp's hash is the address itself, of which it takes the remainder by a prime. It divides by
// multiplying with the prime's inverse, and shifting by a count from a table.

const shiftByCL = 0xd3

func remainderSuspects(f *image.File) []image.Vaddr {
	return search(f, []byte{shiftByCL}, func(_ image.Vaddr, after []byte) bool { return len(after) > 0 && after[0]>>3 == 3<<3|shiftRight })
}

// remainders finds the SUB that ends each such division.
func remainders(s *suspect) (found []image.Vaddr) {
	const multiplyGroup, multiply, shiftOnce, multiplyRegisters, reach = 0xf7, 4, 0xd1, 0xaf, 10
	steps := []func(*image.Instruction) bool{
		func(in *image.Instruction) bool { return in.Is(x86.OneByte, multiplyGroup) && in.Ext() == multiply },
		func(in *image.Instruction) bool { return in.Is(x86.OneByte, shiftOnce) && in.Ext() == shiftRight },
		func(in *image.Instruction) bool { return in.Is(x86.OneByte, shiftByCL) && in.Ext() == shiftRight },
		func(in *image.Instruction) bool { return in.Is(x86.Map0F, multiplyRegisters) },
		func(in *image.Instruction) bool { _, _, ok := in.Difference(); return ok },
	}
	next, last := 0, 0
	for i := range s.code {
		if i-last > reach || s.code[i].Flow() != x86.Next {
			next = 0
		}
		if !steps[next](&s.code[i]) {
			continue
		}
		if next, last = (next+1)%len(steps), i; next == 0 {
			found = append(found, s.code[i].Addr)
		}
	}
	return found
}

// MuPDF keys its caches by pointers, and frees what they hold in the order of their slots. With hashes of
// their own, the replicas' allocators would then take different locks.

// mupdfSuspects finds each shift of a register to the right by eleven.
func mupdfSuspects(f *image.File) []image.Vaddr {
	return search(f, []byte{shiftGroup}, func(_ image.Vaddr, after []byte) bool {
		return len(after) > 1 && after[0]>>3 == 3<<3|shiftRight && after[1] == lastShift
	})
}

// lastShift is that of Jenkins's one-at-a-time hash, which first multiplies by nine.
const lastShift = 11

// mupdfHashes finds the XOR after that shift.
func mupdfHashes(s *suspect) (found []image.Vaddr) {
	const reach = 6
	timesNine := func(in image.Instruction) bool {
		operand, _ := in.Mem()
		return in.IsLEA() && operand.Base == operand.Index && operand.Scale == 8
	}
	for i := range s.code {
		if at, ok := foldAfter(s.code, i, 4, lastShift); ok && slices.ContainsFunc(s.code[max(0, i-reach):i], timesNine) {
			found = append(found, at)
		}
	}
	return found
}

// shiftsRight returns the register, of that many bytes, that in shifts right by that many bits.
func shiftsRight(in *image.Instruction, size int, bits int64) (x86.Reg, bool) {
	shifted, ok := in.RM()
	return shifted, ok && in.Is(x86.OneByte, shiftGroup) && in.Ext() == shiftRight && in.Imm == bits && in.OperandSize() == size
}

// foldAfter returns the XOR that soon uses the result of code[i], if that is such a shift.
func foldAfter(code []image.Instruction, i, size int, bits int64) (image.Vaddr, bool) {
	const reach = 4
	shifted, ok := shiftsRight(&code[i], size, bits)
	if !ok {
		return 0, false
	}
	for _, in := range code[i+1 : min(i+1+reach, len(code))] {
		if to, from, ok := in.Fold(); ok && (to == shifted || from == shifted) {
			return in.Addr, true
		}
	}
	return 0, false
}
