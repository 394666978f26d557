package sites

import (
	"slices"

	"tandem/internal/image"
)

// mimalloc has a ChaCha generator in each heap, whose nonce is that generator's address. It picks the
// address hints, and in a secure build the order of free blocks.

// mimallocMessage is a string that only the generator's source file uses.
const mimallocMessage = "unable to use secure randomness"

func mimallocSuspects(f *image.File) []image.Vaddr {
	const reach = 3 << 10
	text, _ := constantAt(f, mimallocMessage)
	return around(codeNaming(f, text), reach)
}

// mimallocSeeds finds the store of the nonce, in a function that clears a generator.
func mimallocSeeds(s *suspect) (found []image.Vaddr) {
	const nonceOffset, lastField, generatorSize = 0x38, 0x80, 0x88
	if !slices.ContainsFunc(s.code, func(in image.Instruction) bool { return in.Imm == generatorSize || in.Disp == lastField }) {
		return nil
	}
	for _, in := range s.code {
		if offset, ok := storesOwnAddress(&in); ok && offset == nonceOffset {
			found = append(found, in.Addr)
		}
	}
	return found
}
