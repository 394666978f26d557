package tracee

import (
	"encoding/binary"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// Offsets in struct seccomp_data.
const (
	dataNumber = 0
	dataArch   = 4
	dataPC     = 8
	dataArg0   = 16
	dataArg1   = 24
)

// Futex commands, and the flags that keep one inside its process and pick its clock.
const (
	FutexWait       = 0
	FutexWake       = 1
	FutexWaitBitset = 9
	FutexWakeBitset = 10
	FutexPrivate    = 128
	FutexRealtime   = 256
)

// Filter returns a seccomp program that hands every call to the tracer, but for the agent's:
// futex waits and wakes, a yield, a read of the monotonic clock and the admitted numbers, from the one
// SYSCALL instruction that ends at gate.
func Filter(gate mem.Addr, admitted []uint32) ([]byte, error) {
	trace := bpf.RetConstant{Val: unix.SECCOMP_RET_TRACE}
	allow := bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}
	load := func(offset uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: offset, Size: 4} }
	var program []bpf.Instruction
	add := func(more ...bpf.Instruction) { program = append(program, more...) }
	require := func(offset, value uint32) { add(load(offset), bpf.JumpIf{Val: value, SkipTrue: 1}, trace) }

	require(dataPC, uint32(gate))
	require(dataPC+4, uint32(gate>>32))
	require(dataArch, unix.AUDIT_ARCH_X86_64)
	add(load(dataNumber))
	for _, number := range append([]uint32{unix.SYS_SCHED_YIELD}, admitted...) {
		add(bpf.JumpIf{Val: number, SkipFalse: 1}, allow)
	}
	add(bpf.JumpIf{Val: unix.SYS_CLOCK_GETTIME, SkipFalse: 4})
	require(dataArg0, unix.CLOCK_MONOTONIC)
	add(allow)
	require(dataNumber, unix.SYS_FUTEX)
	add(load(dataArg1), bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: ^uint32(FutexPrivate | FutexRealtime)})
	for _, command := range []uint32{FutexWait, FutexWake, FutexWaitBitset, FutexWakeBitset} {
		add(bpf.JumpIf{Val: command, SkipFalse: 1}, allow)
	}
	add(trace)

	raw, err := bpf.Assemble(program)
	if err != nil {
		return nil, err
	}
	return binary.Append(nil, binary.LittleEndian, raw)
}
