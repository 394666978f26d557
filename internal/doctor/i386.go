package doctor

import (
	"debug/elf"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"

	"tandem/internal/mem"
)

// smallest32 returns an i386 program that only exits.
func smallest32() []byte {
	const base, code = 0x8048000, "\x31\xc0\x31\xdb\x40\xcd\x80" // xor %eax,%eax; xor %ebx,%ebx; inc %eax; int $0x80
	var file struct {
		elf.Header32
		Segment elf.Prog32
		Code    [len(code)]byte
	}
	header, segment, size := binary.Size(file.Header32), binary.Size(file.Segment), uint32(binary.Size(file))
	file.Header32 = elf.Header32{Type: uint16(elf.ET_EXEC), Machine: uint16(elf.EM_386), Version: uint32(elf.EV_CURRENT), Entry: base + uint32(header+segment),
		Phoff: uint32(header), Ehsize: uint16(header), Phentsize: uint16(segment), Phnum: 1}
	file.Segment = elf.Prog32{Type: uint32(elf.PT_LOAD), Vaddr: base, Filesz: size, Memsz: size, Flags: uint32(elf.PF_R | elf.PF_X), Align: mem.PageSize}
	copy(file.Ident[:], elf.ELFMAG+"\x01\x01\x01")
	copy(file.Code[:], code)
	raw, _ := binary.Append(nil, binary.LittleEndian, file) // Its size is fixed.
	return raw
}

func runs32() error {
	file, err := runnable(smallest32())
	if err != nil {
		return err
	}
	defer file.Close()
	probe := exec.Command("/proc/self/fd/3")
	probe.ExtraFiles = []*os.File{file}
	if err := probe.Run(); err != nil {
		return fmt.Errorf("only 64-bit programs run here (%w)", err)
	}
	return nil
}
