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
)

// threadStatus is the kernel's struct elf_prstatus.
type threadStatus struct {
	Signo     int32
	_         [2]int32
	Signal    int32
	_         [2]uint64 // pending and blocked signals
	ID        tracee.TID
	_         [3]int32  // parent, group and session
	_         [8]uint64 // times
	Regs      tracee.Regs
	HasFloats bool
	_         [7]byte
}

// processInfo is its struct elf_prpsinfo.
type processInfo struct {
	_       [24]byte // state, flags and owner
	PID     tracee.TID
	_       [3]int32
	Name    [16]byte
	Command [80]byte
}

func (p *Process) notes() []byte {
	info := processInfo{PID: p.PID}
	copy(info.Name[:len(info.Name)-1], p.Name)
	copy(info.Command[:len(info.Command)-1], p.Command)
	notes := appendNote(nil, elf.NT_PRPSINFO, encode(nil, info))
	for _, t := range p.Threads {
		status := threadStatus{Signo: int32(p.Signal), Signal: int32(p.Signal), ID: t.ID, Regs: t.Regs, HasFloats: t.Floats != nil}
		if notes = appendNote(notes, elf.NT_PRSTATUS, encode(nil, status)); t.Floats != nil {
			notes = appendNote(notes, elf.NT_FPREGSET, t.Floats[:])
		}
	}
	return appendNote(appendNote(notes, noteVector, p.Vector), noteFiles, p.files())
}

// files lists the mappings that a debugger can read from elsewhere.
func (p *Process) files() []byte {
	var count uint64
	var places, names []byte
	for _, s := range p.Segments {
		if s.Inode != 0 {
			places = encode(places, [3]uint64{uint64(s.Start), uint64(s.End), s.Offset / mem.PageSize})
			names, count = append(append(names, s.Name...), 0), count+1
		}
	}
	return append(append(encode(nil, [2]uint64{count, mem.PageSize}), places...), names...)
}

func appendNote(to []byte, kind elf.NType, contents []byte) []byte {
	const owner, padded = "CORE\x00", "CORE\x00\x00\x00\x00"
	to = encode(to, [3]uint32{uint32(len(owner)), uint32(len(contents)), uint32(kind)})
	to = append(append(to, padded...), contents...)
	return append(to, make([]byte, -len(contents)&3)...)
}
