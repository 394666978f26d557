package guest

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"tandem/internal/guest/sys"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// MostVectors is how many iovecs the kernel takes in a call, and how many messages.
const MostVectors = 1024

// Messages returns what a read or a write of any form is made of. One without a struct msghdr is a single
// message, whose At is zero.
func (a *ABI) Messages(m mem.Memory, nr sys.Number, args tracee.Args) (all []Message) {
	switch at := mem.Addr(args[1]); nr {
	case sys.Read, sys.Write, sys.Recvfrom:
		return []Message{{buffer: mem.Span(at, args[2])}}
	case sys.Sendto:
		return []Message{{buffer: mem.Span(at, args[2]), Addressed: args[4] != 0}}
	case sys.Readv, sys.Writev, sys.Preadv2, sys.Pwritev2:
		return []Message{{Vectors: at, VectorCount: uint64(uint32(args[2]))}}
	case sys.Sendmsg, sys.Recvmsg:
		return []Message{a.loadHeader(m, at)}
	case sys.Sendmmsg, sys.Recvmmsg:
		for i := range min(uint32(args[2]), MostVectors) {
			all = append(all, a.LoadMessage(m, at, uint64(i)))
		}
	}
	return all
}

// Buffers returns where the bytes of a message are, as far as its iovecs can be read.
func (a *ABI) Buffers(m mem.Memory, of Message) (all []mem.Range) {
	if of.Vectors == 0 || of.VectorCount > MostVectors {
		return []mem.Range{of.buffer}
	}
	raw := make([]byte, of.VectorCount*2*a.WordSize)
	for raw = raw[:m.Read(of.Vectors, raw)]; uint64(len(raw)) >= 2*a.WordSize; raw = raw[2*a.WordSize:] {
		all = append(all, mem.Span(mem.Addr(a.Word(raw, 0)), a.Word(raw, 1)))
	}
	return all
}

// Rights returns the descriptors that a message would pass.
func (a *ABI) Rights(m mem.Memory, of Message) (all []tracee.FD) {
	const mostControl, fdSize = 1 << 20, 4 // far above the kernel's optmem_max
	if of.control.Size() == 0 {
		return nil
	}
	raw, header := make([]byte, min(of.control.Size(), mostControl)), a.WordSize+8
	for raw = raw[:m.Read(of.control.Start, raw)]; uint64(len(raw)) >= header; {
		length := a.Word(raw, 0)
		if length < header || length > uint64(len(raw)) {
			break
		}
		level, kind := binary.LittleEndian.Uint32(raw[a.WordSize:]), binary.LittleEndian.Uint32(raw[a.WordSize+4:])
		for data := raw[header:length]; level == unix.SOL_SOCKET && kind == unix.SCM_RIGHTS && len(data) >= fdSize; data = data[fdSize:] {
			all = append(all, tracee.FD(binary.LittleEndian.Uint32(data)))
		}
		raw = raw[min((length+a.WordSize-1)&^(a.WordSize-1), uint64(len(raw))):]
	}
	return all
}

// Slice returns the parts of some buffers that hold a stretch of their bytes.
func Slice(buffers []mem.Range, from, length uint64) (parts []mem.Range) {
	for _, b := range buffers {
		skipped := min(from, b.Size())
		if n := min(length, b.Size()-skipped); n > 0 {
			parts, length = append(parts, mem.Span(b.Start.Add(skipped), n)), length-n
		}
		from -= skipped
	}
	return parts
}
