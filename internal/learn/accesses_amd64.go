package learn

import (
	"tandem/internal/image"
	"tandem/internal/x86"
)

// effectAt says what the instruction at a site does to memory.
func effectAt(f *image.File, at image.Vaddr) x86.Access {
	in, _ := f.InstructionAt(at)
	access, _ := in.Scalar()
	return access
}
