package sites

import (
	"encoding/binary"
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
	var hits []image.Vaddr
	for _, s := range f.Segments() {
		if !s.Executable() {
			continue
		}
		code := f.Bytes(s.Vaddr, s.FileSize)
		for block := skipInputless(code, 0); block < len(code); block = skipInputless(code, block+wordBytes) {
			for at := block; at < min(block+wordBytes, len(code)); at++ {
				if startsInput(code[at:]) {
					hits = append(hits, s.Vaddr+image.Vaddr(at))
				}
			}
		}
	}
	return hits
}

// The opcodes of the inputs, each of which follows an escape byte.
const opEscape, opRDTSC, opCPUID, opGroup7, opGroup9 = 0x0f, 0x31, 0xa2, 0x01, 0xc7

func startsInput(code []byte) bool {
	const rdtscp, firstRandomModRM = 0xf9, 0xf0
	if len(code) < 2 || code[0] != opEscape {
		return false
	}
	return code[1] == opRDTSC || code[1] == opCPUID ||
		len(code) > 2 && (code[1] == opGroup7 && code[2] == rdtscp || code[1] == opGroup9 && code[2] >= firstRandomModRM)
}

const wordBytes = 8

// skipInputless passes over code a word at a time, up to a word in which an input's opcode may
// start. Each of the bytes is too common for a search by bytes.Index to be fast.
func skipInputless(code []byte, at int) int {
	const ones = 0x0101010101010101
	// zeroes sets the top bit of some byte if any byte is zero.
	zeroes := func(word uint64) uint64 { return (word - ones) &^ word }
	for ; at < len(code)-wordBytes; at += wordBytes {
		both := code[at : at+wordBytes+1]
		first, second := binary.LittleEndian.Uint64(both)^opEscape*ones, binary.LittleEndian.Uint64(both[1:])
		if (zeroes(first|(second^opRDTSC*ones))|zeroes(first|(second^opCPUID*ones))|
			zeroes(first|(second^opGroup7*ones))|zeroes(first|(second^opGroup9*ones)))&(ones<<7) != 0 {
			break
		}
	}
	return at
}
