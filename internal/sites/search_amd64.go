package sites

import (
	"bytes"
	"iter"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// Seeds and Hashes run on files that are never surveyed, so they search for telling bytes, and
// decode only the functions that hold them.

// maxListed bounds the functions that a search decodes, and maxListings their number.
const maxListed, maxListings = 16 << 10, 64

// listed decodes each function that holds one of the sorted addresses.
func listed(f *image.File, addrs []image.Vaddr) iter.Seq[[]image.Instruction] {
	return func(yield func([]image.Instruction) bool) {
		var last image.Function
		for _, at := range addrs[:min(len(addrs), maxListings)] {
			fn, ok := f.FunctionAt(at)
			if !ok || fn == last || fn.Size() > maxListed {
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

// neighbours returns the few instructions after code[i] among which a compiler may have
// scheduled the next step of the same statement.
func neighbours(code []image.Instruction, i int) []image.Instruction {
	const reach = 12
	return code[i+1 : min(i+1+reach, len(code))]
}

// occurrences yields each offset at which the pattern starts.
func occurrences(data, pattern []byte) iter.Seq[int] {
	return func(yield func(int) bool) {
		for from := 0; ; {
			i := bytes.Index(data[from:], pattern)
			if i < 0 || !yield(from+i) {
				return
			}
			from += i + 1
		}
	}
}
