package sites

import (
	"slices"
	"strings"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// Hashes finds the XORs by which libgomp folds the halves of an address into a hash, for its table
// of task dependencies. With hashes of their own, replicas would grow that table at different times.
func Hashes(f *image.File) (found []Site) {
	const rexW, shiftGroup, shiftRight, half, reach = 0x48, 0xc1, 5, 32, 4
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
			shift := &code[i]
			high, ok := shift.RM()
			if !ok || !shift.Is(x86.OneByte, shiftGroup) || shift.Ext() != shiftRight || shift.Imm != half || shift.OperandSize() != 8 {
				continue
			}
			for _, in := range code[i+1 : min(i+1+reach, len(code))] {
				if to, from, ok := in.Fold(); ok && (to == high || from == high) {
					found = append(found, Site{in.Addr, Hash})
					break
				}
			}
		}
	}
	return found
}
