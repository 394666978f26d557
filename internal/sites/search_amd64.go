package sites

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// Seeds and Hashes run on files that are never surveyed, so they search for telling bytes, and
// decode only the functions that hold them.

// maxListed bounds the functions that a search decodes, and maxListings their number.
const maxListed, maxListings = 16 << 10, 16 << 10

// listed decodes each function that holds one of the sorted addresses.
func listed(f *image.File, addrs []image.Vaddr) iter.Seq[[]image.Instruction] {
	return func(yield func([]image.Instruction) bool) {
		var done image.Vaddr
		left := maxListings
		for _, at := range addrs {
			if at < done {
				continue
			}
			code := listingAt(f, at)
			if len(code) == 0 {
				continue
			}
			if done, left = code[len(code)-1].End(), left-1; !yield(code) || left == 0 {
				return
			}
		}
	}
}

// listingAt decodes the function that holds an address, unless that is too long.
func listingAt(f *image.File, at image.Vaddr) []image.Instruction {
	if fn, ok := f.FunctionAt(at); ok && fn.Size() <= maxListed {
		return decoded(f, fn)
	}
	return nil
}

func decoded(f *image.File, fn image.Function) (code []image.Instruction) {
	for in := range f.Resolved(fn) {
		code = append(code, *in)
	}
	return code
}

// constantAt finds a string among the file's constants. Strings outlive builds, and are still there
// when a library is linked in and stripped.
func constantAt(f *image.File, text string) (image.Vaddr, bool) {
	within := f.Segments()
	if s, ok := f.Section(".rodata"); ok {
		within = []image.Segment{{Vaddr: s.Addr, FileSize: s.Size}}
	}
	for _, s := range within {
		if i := bytes.Index(f.Bytes(s.Vaddr, s.FileSize), []byte(text)); i >= 0 {
			return s.Vaddr + image.Vaddr(i), true
		}
	}
	return 0, false
}

// codeWith returns, sorted, each place in code where one of the patterns is.
func codeWith(f *image.File, patterns ...string) (found []image.Vaddr) {
	for _, pattern := range patterns {
		found = append(found, search(f, []byte(pattern), func(image.Vaddr, []byte) bool { return true })...)
	}
	slices.Sort(found)
	return found
}

// codeNaming returns the places in code that seem to take an address.
func codeNaming(f *image.File, at image.Vaddr) []image.Vaddr {
	const lea, operandSize, ripRelative = 0x8d, 5, 5
	le := binary.LittleEndian
	found := search(f, []byte{lea}, func(end image.Vaddr, after []byte) bool {
		return len(after) >= operandSize && after[0]&0xc7 == ripRelative && end+operandSize+image.Vaddr(int32(le.Uint32(after[1:]))) == at
	})
	if len(found) == 0 && f.Fixed() {
		return codeWith(f, string(le.AppendUint32(nil, uint32(at))))
	}
	return found
}

// around returns, sorted, a place in each function that is within reach of one of the addresses.
func around(addrs []image.Vaddr, reach image.Vaddr) (found []image.Vaddr) {
	const smallestFunction, maxAddrs = 16, 256
	for _, middle := range addrs[:min(len(addrs), maxAddrs)] {
		for at := middle - min(middle, reach); at < middle+reach; at += smallestFunction {
			found = append(found, at)
		}
	}
	slices.Sort(found)
	return found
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
	return slot, ok && in.Segment == x86.NoSegment && !in.AddrSize && in.IsWordSized() &&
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
