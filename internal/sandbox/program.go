package sandbox

import (
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
)

// Program is a filter in classic BPF.
type Program []unix.SockFilter

// MaxInstructions is the length of the longest Program.
const MaxInstructions = unix.BPF_MAXINSNS

// data is the kernel's struct seccomp_data, as the words that a program can load.
type data [16]uint32

const (
	wordSize = 4
	dataSize = uint32(len(data{}) * wordSize)

	classMask     = 0x07
	operationMask = 0xf0

	loadData = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS
)

func loadsAddress(in unix.SockFilter) bool {
	const low, high = 2 * wordSize, 3 * wordSize
	return in.Code == loadData && (in.K == low || in.K == high)
}

// Tracing returns a filter that hands some calls to the tracer, and has no say on the others.
func Tracing(byMode [len(guest.ABIs)][]calls.Number) (p Program) {
	const architecture = 4
	for mode, abi := range guest.ABIs {
		tests := Program{{Code: loadData}}
		for _, nr := range byMode[mode] {
			for _, form := range abi.Forms(nr) {
				tests = append(tests, unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ, K: form.Number, Jf: 1}, unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_TRACE})
			}
		}
		p = slices.Concat(p, Program{{Code: loadData, K: architecture}, {Code: unix.BPF_JMP | unix.BPF_JEQ, K: uint32(abi.Arch), Jf: uint8(len(tests))}}, tests)
	}
	return append(p, unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW})
}

// valid reports whether the kernel would accept p. Such a program ends, since it jumps only
// forward, and it indexes nothing out of bounds.
func (p Program) valid() bool {
	if len(p) == 0 || len(p) > MaxInstructions || p[len(p)-1].Code&classMask != unix.BPF_RET {
		return false
	}
	for pc, in := range p {
		if !wellFormed(in, uint32(len(p)-pc-1)) {
			return false
		}
	}
	return p.storesBeforeLoads()
}

func wellFormed(in unix.SockFilter, following uint32) bool {
	switch in.Code {
	case loadData:
		return in.K < dataSize && in.K%wordSize == 0
	case unix.BPF_LD | unix.BPF_MEM, unix.BPF_LDX | unix.BPF_MEM, unix.BPF_ST, unix.BPF_STX:
		return in.K < unix.BPF_MEMWORDS
	case unix.BPF_ALU | unix.BPF_DIV:
		return in.K != 0
	case unix.BPF_ALU | unix.BPF_LSH, unix.BPF_ALU | unix.BPF_RSH:
		return in.K < 32
	case unix.BPF_JMP | unix.BPF_JA:
		return in.K < following
	case unix.BPF_LD | unix.BPF_IMM, unix.BPF_LDX | unix.BPF_IMM, unix.BPF_LD | unix.BPF_LEN, unix.BPF_LDX | unix.BPF_LEN,
		unix.BPF_MISC | unix.BPF_TAX, unix.BPF_MISC | unix.BPF_TXA, unix.BPF_ALU | unix.BPF_NEG, unix.BPF_RET | unix.BPF_K, unix.BPF_RET | unix.BPF_A:
		return true
	}
	switch in.Code &^ (operationMask | unix.BPF_X) {
	case unix.BPF_ALU:
		_, known := calculate(in.Code, 0, 1)
		return known
	case unix.BPF_JMP:
		_, known := test(in.Code, 0, 0)
		return known && uint32(max(in.Jt, in.Jf)) < following
	}
	return false
}

// storesBeforeLoads reports whether each path writes a word of scratch memory before it reads it.
func (p Program) storesBeforeLoads() bool {
	const all = 1<<unix.BPF_MEMWORDS - 1
	onEntry := slices.Repeat([]uint16{all}, len(p))
	var stored uint16
	for pc, in := range p {
		stored &= onEntry[pc]
		switch {
		case in.Code == unix.BPF_ST || in.Code == unix.BPF_STX:
			stored |= 1 << in.K
		case in.Code == unix.BPF_LD|unix.BPF_MEM || in.Code == unix.BPF_LDX|unix.BPF_MEM:
			if stored&(1<<in.K) == 0 {
				return false
			}
		case in.Code&classMask == unix.BPF_JMP:
			onEntry[pc+1+skipped(in, true)] &= stored
			onEntry[pc+1+skipped(in, false)] &= stored
			stored = all
		}
	}
	return true
}

// skipped is how many instructions a jump passes over.
func skipped(jump unix.SockFilter, holds bool) int {
	switch {
	case jump.Code == unix.BPF_JMP|unix.BPF_JA:
		return int(jump.K)
	case holds:
		return int(jump.Jt)
	}
	return int(jump.Jf)
}

// run returns a valid program's verdict, and how many of the first words it needed for that.
func (p Program) run(d *data) (verdict Verdict, needed uint32) {
	var a, x uint32
	var scratch [unix.BPF_MEMWORDS]uint32
	for pc := 0; ; pc++ {
		in := p[pc]
		operand := in.K
		if in.Code&unix.BPF_X != 0 {
			operand = x
		}
		switch in.Code & classMask {
		case unix.BPF_LD:
			if a = fetch(in, d, &scratch); in.Code == loadData {
				needed = max(needed, in.K/wordSize+1)
			}
		case unix.BPF_LDX:
			x = fetch(in, d, &scratch)
		case unix.BPF_ST:
			scratch[in.K] = a
		case unix.BPF_STX:
			scratch[in.K] = x
		case unix.BPF_ALU:
			if in.Code&operationMask == unix.BPF_DIV && operand == 0 {
				return 0, needed
			}
			a = alu(in.Code, a, operand)
		case unix.BPF_JMP:
			holds, _ := test(in.Code, a, operand)
			pc += skipped(in, holds)
		case unix.BPF_MISC:
			if in.Code&unix.BPF_TXA != 0 {
				a = x
			}
			x = a
		case unix.BPF_RET:
			if in.Code&unix.BPF_A != 0 {
				return Verdict(a), needed
			}
			return Verdict(in.K), needed
		}
	}
}

func fetch(in unix.SockFilter, d *data, scratch *[unix.BPF_MEMWORDS]uint32) uint32 {
	switch in.Code &^ classMask {
	case unix.BPF_ABS:
		return d[in.K/wordSize]
	case unix.BPF_MEM:
		return scratch[in.K]
	case unix.BPF_LEN:
		return dataSize
	}
	return in.K
}

func alu(code uint16, a, operand uint32) uint32 {
	if result, binary := calculate(code, a, operand); binary {
		return result
	}
	return -a
}

// calculate does an operation that has two operands.
func calculate(code uint16, a, b uint32) (result uint32, known bool) {
	switch code & operationMask {
	case unix.BPF_ADD:
		return a + b, true
	case unix.BPF_SUB:
		return a - b, true
	case unix.BPF_MUL:
		return a * b, true
	case unix.BPF_DIV:
		return a / b, true
	case unix.BPF_AND:
		return a & b, true
	case unix.BPF_OR:
		return a | b, true
	case unix.BPF_XOR:
		return a ^ b, true
	case unix.BPF_LSH:
		return a << (b % 32), true
	case unix.BPF_RSH:
		return a >> (b % 32), true
	}
	return 0, false
}

// test evaluates the condition of a jump.
func test(code uint16, a, b uint32) (holds, known bool) {
	switch code & operationMask {
	case unix.BPF_JEQ:
		return a == b, true
	case unix.BPF_JGT:
		return a > b, true
	case unix.BPF_JGE:
		return a >= b, true
	case unix.BPF_JSET:
		return a&b != 0, true
	}
	return false, false
}
