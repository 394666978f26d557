package sites

import (
	"encoding/binary"
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

// Ruby mixes the address of its hash function into the hash of each array and of each hash table. Where
// those are keys, the replicas would meet different collisions, and so allocate and collect differently.

const rubyMixer = "rb_st_hash_uint"

// rubySuspects finds what seems to take the address of code just before it.
func rubySuspects(f *image.File) []image.Vaddr {
	const lea, operandSize, ripRelative, reach = 0x8d, 5, 5, 256
	if !f.Mentions(rubyMixer) {
		return nil
	}
	return search(f, []byte{lea}, func(_ image.Vaddr, after []byte) bool {
		return len(after) >= operandSize && after[0]&0xc7 == ripRelative && -binary.LittleEndian.Uint32(after[1:]) < reach
	})
}

// rubySalts finds where a function passes its own address to the mixer.
func rubySalts(s *suspect) (found []image.Vaddr) {
	for i, in := range s.code {
		if target, ok := in.Reference(); !ok || !in.IsLEA() || target != s.code[0].Addr || in.Reg() != x86.RSI || int(in.Len) != len(SaltCode(0)) {
			continue
		}
		for _, next := range neighbours(s.code, i) {
			if next.Flow() == x86.Next && !next.Defines().Has(x86.RSI) {
				continue
			}
			m := s.module()
			if at, name := m.destination(&next); next.Flow().IsCall() && (name == rubyMixer || slices.Contains(FunctionsNamed(m.file, rubyMixer), at)) {
				found = append(found, in.Addr)
			}
			break
		}
	}
	return found
}

// SaltCode returns what replaces the Salt at an address: a MOV to RSI of a number that is the same wherever
// the file is loaded.
func SaltCode(at image.Vaddr) []byte {
	return binary.LittleEndian.AppendUint32([]byte{0x48, 0xc7, 0xc6}, uint32(at))
}
