package image

import "debug/elf"

const nativeMachine = elf.EM_X86_64

// bindsSlot reports whether a relocation of this type stores a symbol's address in a GOT slot.
func bindsSlot(kind uint32) bool {
	return elf.R_X86_64(kind) == elf.R_X86_64_JMP_SLOT || elf.R_X86_64(kind) == elf.R_X86_64_GLOB_DAT
}

// sigreturnCode starts the C library's signal return stub: mov $SYS_rt_sigreturn,%rax.
const sigreturnCode = "\x48\xc7\xc0\x0f\x00\x00\x00"

// The registers that unwind tables speak of, by their DWARF numbers.
const (
	FramePointer  = 6
	StackPointer  = 7
	ReturnAddress = 16
	registerCount = 17
)
