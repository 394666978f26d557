package corefile

import (
	"debug/elf"
	"encoding/binary"

	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// A class has what differs between the cores of 64-bit and of 32-bit processes, beyond the size of a word.
type class struct {
	header         func(segments uint16) []byte
	segment        func(elf.Prog64) []byte
	registers      func(*tracee.Regs) []byte
	floats         elf.NType
	beforeIdentity int // bytes of state, flags and owner
}

var classes = [...]class{
	x86.Bits64: {header64, func(s elf.Prog64) []byte { return encode(nil, s) }, func(r *tracee.Regs) []byte { return encode(nil, r) }, elf.NT_FPREGSET, 24},
	x86.Bits32: {header32, segment32, registers32, noteFXSave, 12},
}

func ident(c elf.Class) [elf.EI_NIDENT]byte {
	return [...]byte{0x7f, 'E', 'L', 'F', byte(c), byte(elf.ELFDATA2LSB), byte(elf.EV_CURRENT), elf.EI_NIDENT - 1: 0}
}

func header64(segments uint16) []byte {
	size := binary.Size(elf.Header64{})
	return encode(nil, elf.Header64{Ident: ident(elf.ELFCLASS64), Type: uint16(elf.ET_CORE), Machine: uint16(elf.EM_X86_64), Version: uint32(elf.EV_CURRENT),
		Phoff: uint64(size), Ehsize: uint16(size), Phentsize: uint16(binary.Size(elf.Prog64{})), Phnum: segments})
}

func header32(segments uint16) []byte {
	size := binary.Size(elf.Header32{})
	return encode(nil, elf.Header32{Ident: ident(elf.ELFCLASS32), Type: uint16(elf.ET_CORE), Machine: uint16(elf.EM_386), Version: uint32(elf.EV_CURRENT),
		Phoff: uint32(size), Ehsize: uint16(size), Phentsize: uint16(binary.Size(elf.Prog32{})), Phnum: segments})
}

func segment32(s elf.Prog64) []byte {
	return encode(nil, elf.Prog32{Type: s.Type, Flags: s.Flags, Off: uint32(s.Off), Vaddr: uint32(s.Vaddr),
		Filesz: uint32(s.Filesz), Memsz: uint32(s.Memsz), Align: uint32(s.Align)})
}

func registers32(r *tracee.Regs) (raw []byte) {
	for _, value := range [...]uint64{r.Rbx, r.Rcx, r.Rdx, r.Rsi, r.Rdi, r.Rbp, r.Rax, r.Ds, r.Es, r.Fs, r.Gs, r.Orig_rax, r.Rip, r.Cs, r.Eflags, r.Rsp, r.Ss} {
		raw = encode(raw, uint32(value))
	}
	return raw
}
