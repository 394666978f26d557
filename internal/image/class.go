package image

import (
	"debug/elf"

	"tandem/internal/x86"
)

// A class says what depends on the machine that a file is for.
type class struct {
	mode    x86.Mode
	machine elf.Machine
	word    uint64

	progHeaderSize, sectionHeaderSize, symbolSize, relocationSize uint64
	relocations, relocationsSize                                  elf.DynTag

	// sigreturns start the C library's stubs that a signal's handler returns to.
	sigreturns []string
	// dwarf gives each of DWARF's register numbers its index in Registers.
	dwarf []uint8
}

var classes = map[elf.Class]*class{
	elf.ELFCLASS64: {
		mode: x86.Bits64, machine: elf.EM_X86_64, word: 8,
		progHeaderSize: 56, sectionHeaderSize: 64, symbolSize: elf.Sym64Size, relocationSize: 24,
		relocations: elf.DT_RELA, relocationsSize: elf.DT_RELASZ,
		sigreturns: []string{Sigreturn64},
		dwarf:      []uint8{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, ReturnAddress},
	},
	elf.ELFCLASS32: {
		mode: x86.Bits32, machine: elf.EM_386, word: 4,
		progHeaderSize: 32, sectionHeaderSize: 40, symbolSize: elf.Sym32Size, relocationSize: 8,
		relocations: elf.DT_REL, relocationsSize: elf.DT_RELSZ,
		sigreturns: []string{Sigreturn32, PlainSigreturn32},
		dwarf:      []uint8{0, 2, 1, 3, StackPointer, FramePointer, 4, 5, ReturnAddress},
	},
}

// The code of those stubs.
const (
	Sigreturn64      = "\x48\xc7\xc0\x0f\x00\x00\x00\x0f\x05" // mov $SYS_rt_sigreturn,%rax; syscall
	Sigreturn32      = "\xb8\xad\x00\x00\x00\xcd\x80"         // mov $SYS_rt_sigreturn,%eax; int $0x80
	PlainSigreturn32 = "\x58\xb8\x77\x00\x00\x00\xcd\x80"     // pop %eax; mov $SYS_sigreturn,%eax; int $0x80
)

// The registers that unwind tables speak of, by the DWARF numbers of x86-64.
const (
	FramePointer  = 6
	StackPointer  = 7
	ReturnAddress = 16
	registerCount = 17
)

// register turns a DWARF number into one of those, or into registerCount.
func (c *class) register(n uint64) uint64 {
	if n >= uint64(len(c.dwarf)) {
		return registerCount
	}
	return uint64(c.dwarf[n])
}

// wordAt decodes the one that some bytes start with.
func (c *class) wordAt(raw []byte) uint64 {
	if c.word == 4 {
		return uint64(le.Uint32(raw))
	}
	return le.Uint64(raw)
}

// fields reads a header whose fields are words, or of fixed sizes.
func (c *class) fields(raw []byte) cursor { return cursor{class: c, rest: raw} }

// bindsSlot reports whether a relocation of this type stores a symbol's address in a GOT slot. Both machines number those alike.
func bindsSlot(kind uint32) bool {
	return elf.R_X86_64(kind) == elf.R_X86_64_JMP_SLOT || elf.R_X86_64(kind) == elf.R_X86_64_GLOB_DAT
}

// Mode is that of the file's code.
func (f *File) Mode() x86.Mode { return f.mode }
