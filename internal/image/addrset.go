package image

import "math/bits"

// addrSet is a set of addresses in a file's executable segments. It ignores all others.
type addrSet struct {
	f    *File
	bits [][]uint64 // by segment
}

func (f *File) newAddrSet() addrSet {
	set := addrSet{f, make([][]uint64, len(f.segments))}
	for i, s := range f.segments {
		if s.Executable() {
			set.bits[i] = make([]uint64, (len(f.segmentBytes(i))+63)/64)
		}
	}
	return set
}

func (s addrSet) bit(at Vaddr) (word *uint64, mask uint64) {
	if i, ok := s.f.segmentAt(at); ok {
		if n := uint64(at - s.f.segments[i].Vaddr); n/64 < uint64(len(s.bits[i])) {
			return &s.bits[i][n/64], 1 << (n % 64)
		}
	}
	return nil, 0
}

func (s addrSet) add(at Vaddr) {
	if word, mask := s.bit(at); word != nil {
		*word |= mask
	}
}

func (s addrSet) has(at Vaddr) bool {
	word, mask := s.bit(at)
	return word != nil && *word&mask != 0
}

// appendBetween adds to a list the members from start up to end, in order.
func (s addrSet) appendBetween(list []Vaddr, start, end Vaddr) []Vaddr {
	for at := start; at < end; at++ {
		word, mask := s.bit(at)
		if word == nil {
			continue
		}
		rest := *word >> bits.TrailingZeros64(mask)
		if rest == 0 {
			at += Vaddr(bits.LeadingZeros64(mask))
		} else if at += Vaddr(bits.TrailingZeros64(rest)); at < end {
			list = append(list, at)
		}
	}
	return list
}
