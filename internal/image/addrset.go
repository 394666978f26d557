package image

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
