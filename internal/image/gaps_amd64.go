package image

import (
	"debug/elf"
	"math"
	"slices"
)

// gapsBetween returns the parts of the code sections that are neither known functions nor padding.
func (f *File) gapsBetween(known []Function) []Function {
	var gaps []Function
	for _, code := range f.codeRanges() {
		at := code.Start
		first, _ := holding(known, at)
		for _, fn := range known[max(first, 0):] {
			if fn.Start >= code.End {
				break
			}
			if at < fn.Start {
				gaps = append(gaps, Function{at, fn.Start})
			}
			at = max(at, fn.End)
		}
		if at < code.End {
			gaps = append(gaps, Function{at, code.End})
		}
	}
	return slices.DeleteFunc(gaps, f.isPadding)
}

// codeRanges prefers sections to segments, which may hold read-only data too.
func (f *File) codeRanges() []Function {
	var ranges []Function
	for _, s := range f.sections() {
		if end := s.Addr + Vaddr(s.Size); s.Flags&elf.SHF_EXECINSTR != 0 && f.IsCode(s.Addr, end) {
			ranges = append(ranges, Function{s.Addr, end})
		}
	}
	if len(ranges) > 0 {
		return disjoint(ranges)
	}
	for _, s := range f.segments {
		if s.Executable() {
			ranges = append(ranges, Function{s.Vaddr, s.Vaddr + Vaddr(s.FileSize)})
		}
	}
	return ranges
}

func (f *File) isPadding(span Function) bool {
	for in := range f.Instructions(span) {
		if !in.IsFiller() {
			return false
		}
		span.Start = in.End()
	}
	return span.Size() == 0
}

// mayBranchInto rules out, much faster than decoding would, most functions that have no direct
// branch or call into any of the gaps.
func (f *File) mayBranchInto(gaps []Function, fn Function) bool {
	const shortReach = math.MaxInt8 + 1
	if i, _ := holding(gaps, fn.End+shortReach); i >= 0 && gaps[i].End+shortReach > fn.Start {
		return true
	}
	code := f.Bytes(fn.Start, fn.Size())
	for i := 0; i+5 <= len(code); i++ {
		// A near CALL, JMP or Jcc ends with one opcode byte and a 32-bit distance.
		if op := code[i]; op&0xfe == 0xe8 || i > 0 && code[i-1] == 0x0f && op&0xf0 == 0x80 {
			if _, ok := holding(gaps, fn.Start+Vaddr(i+5)+Vaddr(int32(le.Uint32(code[i+1:])))); ok {
				return true
			}
		}
	}
	return false
}
