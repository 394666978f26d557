package sites

import (
	"bytes"
	"fmt"
	"slices"

	"tandem/internal/image"
	"tandem/internal/x86"
)

var inputKinds = map[x86.Input]Kind{
	x86.RDTSC: Timestamp, x86.RDTSCP: Timestamp,
	x86.CPUID: CPUID, x86.RDRAND: Random, x86.RDSEED: Random, x86.RDPID: Processor,
}

// Inputs finds the file's Timestamp, CPUID, Random and Processor sites, sorted by address. It runs for
// every module of every program, so it decodes only the functions that hold the right bytes.
func Inputs(f *image.File) ([]Site, error) {
	var found []Site
	var decoded image.Function
	for _, at := range inputCandidates(f) {
		if at < decoded.End {
			continue
		}
		fn, ok := f.FunctionAt(at)
		if !ok {
			continue
		}
		decoded = fn
		for in := range f.Instructions(fn) {
			if in.Input() != x86.NoInput {
				found = append(found, Site{in.Addr, inputKinds[in.Input()]})
			}
		}
	}
	if err := f.Err(); err != nil {
		return nil, fmt.Errorf("cannot find the processor inputs: %w", err)
	}
	slices.SortFunc(found, byAddress)
	return slices.Compact(found), nil
}

// inputCandidates returns, sorted, each address in code where an input could have its opcode.
func inputCandidates(f *image.File) []image.Vaddr {
	const escape, rdtsc, rdtscp, cpuid, group9, firstRandomModRM = 0x0f, 0x31, 0xf9, 0xa2, 0xc7, 0xf0
	var hits []image.Vaddr
	for _, s := range f.Segments() {
		if !s.Executable() {
			continue
		}
		code := f.Bytes(s.Vaddr, s.FileSize)
		for _, pattern := range [][]byte{{escape, rdtsc}, {escape, 0x01, rdtscp}} {
			for at := range occurrences(code, pattern) {
				hits = append(hits, s.Vaddr+image.Vaddr(at))
			}
		}
		// The second byte of each opcode is much rarer than the first.
		for _, opcode := range []byte{cpuid, group9} {
			for at := range occurrences(code, []byte{opcode}) {
				if at > 0 && code[at-1] == escape && (opcode == cpuid || at+1 < len(code) && code[at+1] >= firstRandomModRM) {
					hits = append(hits, s.Vaddr+image.Vaddr(at))
				}
			}
		}
	}
	slices.Sort(hits)
	return hits
}

func occurrences(data, pattern []byte) func(yield func(int) bool) {
	return func(yield func(int) bool) {
		for from := 0; ; {
			i := bytes.Index(data[from:], pattern)
			if i < 0 || !yield(from+i) {
				return
			}
			from += i + 1
		}
	}
}

// holds reports whether the file has an instruction there that could be such a site in a List.
func holds(f *image.File, site Site) bool {
	var in x86.Inst
	if !f.IsCode(site.Addr, site.Addr+1) || in.Decode(f.Bytes(site.Addr, x86.MaxLen)) != nil {
		return false
	}
	switch site.Kind {
	case Call:
		return isSyscall(&in)
	case Timestamp:
		return isTimestamp(&in)
	case Atomic, Fenced, Plain:
		_, ok := orderable(&in)
		return ok && in.IsAtomic() == (site.Kind == Atomic)
	}
	return false
}

func isTimestamp(in *x86.Inst) bool { return in.Input() != x86.NoInput && !in.IsTrappedInput() }

// orderable describes the access of an instruction that can be a sync op.
func orderable(in *x86.Inst) (x86.Access, bool) {
	// glibc's loader sets this flag in the thread's control block around each lookup of a
	// symbol. Lazy binding is a race, so lookups happen in different threads in each replica.
	const scopeFlag = 0x1c
	access, ok := in.Scalar()
	return access, ok && in.Segment != x86.GS && !in.AddrSize && (in.Segment != x86.FS || in.Disp != scopeFlag)
}
