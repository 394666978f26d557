package corefile

import (
	"debug/elf"

	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// The notes that debug/elf has no names for.
const (
	noteVector elf.NType = 6
	noteFiles  elf.NType = 0x46494c45
	noteFXSave elf.NType = 0x46e62b7f
)

func (p *Process) notes() []byte {
	class := classes[p.Mode]
	info := identity{PID: p.PID}
	copy(info.Name[:len(info.Name)-1], p.Name)
	copy(info.Command[:len(info.Command)-1], p.Command)
	notes := appendNote(nil, elf.NT_PRPSINFO, encode(make([]byte, class.beforeIdentity), info))
	for _, t := range p.Threads {
		// This is the kernel's struct elf_prstatus, with no signal masks, relatives or times.
		status := append(encode(nil, [4]int32{0: int32(p.Signal), 3: int32(p.Signal)}), p.words(0, 0)...)
		status = append(encode(status, [4]tracee.TID{t.ID}), p.words(make([]uint64, 8)...)...)
		status = append(status, class.registers(&t.Regs)...)
		if t.Floats == nil {
			notes = appendNote(notes, elf.NT_PRSTATUS, append(status, p.words(0)...))
		} else {
			notes = appendNote(appendNote(notes, elf.NT_PRSTATUS, append(status, p.words(1)...)), class.floats, t.Floats[:])
		}
	}
	return appendNote(appendNote(notes, noteVector, p.Vector), noteFiles, p.files())
}

// identity ends the kernel's struct elf_prpsinfo.
type identity struct {
	PID     tracee.TID
	_       [3]int32
	Name    [16]byte
	Command [80]byte
}

func (p *Process) words(values ...uint64) (raw []byte) {
	for _, value := range values {
		raw = append(raw, encode(nil, value)[:p.Mode.WordSize()]...)
	}
	return raw
}

// files lists the mappings that a debugger can read from elsewhere.
func (p *Process) files() []byte {
	var count uint64
	var places, names []byte
	for _, s := range p.Segments {
		if s.Inode != 0 {
			places = append(places, p.words(uint64(s.Start), uint64(s.End), s.Offset/mem.PageSize)...)
			names, count = append(append(names, s.Name...), 0), count+1
		}
	}
	return append(append(p.words(count, mem.PageSize), places...), names...)
}

func appendNote(to []byte, kind elf.NType, contents []byte) []byte {
	owner := "CORE\x00"
	if kind == noteFXSave {
		owner = "LINUX\x00"
	}
	to = encode(to, [3]uint32{uint32(len(owner)), uint32(len(contents)), uint32(kind)})
	to = append(append(append(to, owner...), make([]byte, -len(owner)&3)...), contents...)
	return append(to, make([]byte, -len(contents)&3)...)
}
