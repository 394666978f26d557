// Package corefile writes ELF core files, as Linux would for an x86-64 or i386 process. It makes no system calls.
package corefile

import (
	"debug/elf"
	"encoding/binary"
	"errors"
	"io"
	"iter"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
	"tandem/internal/tracee"
	"tandem/internal/x86"
)

// Process is what a core file shows.
type Process struct {
	Mode     x86.Mode
	PID      tracee.TID
	Name     string
	Command  string
	Signal   unix.Signal // that the first thread has got, if any
	Threads  []Thread
	Vector   []byte // the auxiliary one
	Segments []Segment
}

// Thread is one of its threads.
type Thread struct {
	ID     tracee.TID
	Regs   tracee.Regs
	Floats *tracee.FloatRegs // may be nil
}

// Segment is one of its mappings.
type Segment struct {
	tracee.Mapping
	// Kept is how many of its first bytes the file holds. A debugger takes the rest from the mapped file.
	Kept uint64
	// Contents yields pieces in order. What lies between them is zeros.
	Contents iter.Seq2[mem.Addr, []byte]
}

// File is where a core goes. It must be empty, and gets holes in place of zeros.
type File interface {
	io.WriterAt
	Truncate(size int64) error
}

// Write writes the core.
func (p *Process) Write(file File) error {
	const mostHeaders = 0xffff - 1
	count := 1 + len(p.Segments)
	if count > mostHeaders {
		return errors.New("the process has too many mappings")
	}
	notes, class := p.notes(), classes[p.Mode]
	head := class.header(uint16(count))
	notesAt := uint64(len(head) + count*len(class.segment(elf.Prog64{})))
	head = append(head, class.segment(elf.Prog64{Type: uint32(elf.PT_NOTE), Off: notesAt, Filesz: uint64(len(notes)), Align: 4})...)
	offset := mem.PageUp(notesAt + uint64(len(notes)))
	for _, s := range p.Segments {
		head = append(head, class.segment(elf.Prog64{Type: uint32(elf.PT_LOAD), Flags: uint32(s.flags()), Off: offset, Vaddr: uint64(s.Start),
			Filesz: s.Kept, Memsz: s.Size(), Align: mem.PageSize})...)
		if err := s.write(file, offset); err != nil {
			return err
		}
		offset += s.Kept
	}
	if _, err := file.WriteAt(append(head, notes...), 0); err != nil {
		return err
	}
	return file.Truncate(int64(offset))
}

func (s Segment) flags() (flags elf.ProgFlag) {
	for i, flag := range []elf.ProgFlag{elf.PF_R, elf.PF_W, elf.PF_X} {
		if s.Perms[i] != '-' {
			flags |= flag
		}
	}
	return flags
}

func (s Segment) write(file File, offset uint64) error {
	if s.Kept == 0 {
		return nil
	}
	for at, piece := range s.Contents {
		from := uint64(at - s.Start)
		if from >= s.Kept {
			break
		}
		if _, err := file.WriteAt(piece[:min(uint64(len(piece)), s.Kept-from)], int64(offset+from)); err != nil {
			return err
		}
	}
	return nil
}

// encode appends a value of a fixed size.
func encode[T any](to []byte, value T) []byte {
	to, _ = binary.Append(to, binary.LittleEndian, value) // It fails only for other types.
	return to
}
