// Package gate builds the seccomp filter of a replica. The gate is the one instruction, in the agent,
// from which that filter lets a few calls through without the monitor.
package gate

import (
	"encoding/binary"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/tracee"
)

// Offsets in struct seccomp_data.
const (
	dataNumber = 0
	dataArch   = 4
	dataPC     = 8
	dataArg0   = 16
	dataArg1   = 24
	dataArg2   = 32
	dataArg3   = 40
)

// Admits reports whether the leader's gate admits a script's call by its number. It never does for a
// script that covers just one command of the call.
func Admits(policy calls.Policy, script calls.Script) bool {
	return policy.InProcess()&script.Kind != 0 && script.CommandMask == 0
}

// Admitted returns the calls, beyond the agent's own, that the leader's gate admits.
func Admitted(policy calls.Policy) (admitted []calls.Number) {
	for _, script := range calls.Scripts() {
		if Admits(policy, script) {
			admitted = append(admitted, script.Nr)
		}
	}
	return admitted
}

// Admission is what a replica's gate admits beyond the agent's own calls.
type Admission struct {
	Numbers []calls.Number
	// OwnMemory admits MADV_DONTNEED, MADV_FREE, munmap, and an mmap of anonymous data where nothing is. They must
	// be above all of tandem's memory, or they could blank a sealed copy.
	OwnMemory bool
}

// The flags of that mmap.
const (
	MapFlags         = unix.MAP_PRIVATE | unix.MAP_ANONYMOUS | unix.MAP_FIXED_NOREPLACE
	OptionalMapFlags = unix.MAP_NORESERVE | unix.MAP_STACK
)

// AdmissionOf returns that of the leader or of a follower.
func AdmissionOf(policy calls.Policy, isLeader bool) Admission {
	admitted := Admission{OwnMemory: policy.InProcess()&calls.Discards != 0}
	if isLeader {
		admitted.Numbers = Admitted(policy)
	}
	return admitted
}

// Filter returns a seccomp program that hands every call to the tracer, but for the agent's:
// futex waits and wakes, a yield, a read of the monotonic clock and what is admitted, from the one
// instruction that ends at gate.
//
// A call through another interface than the program's raises SIGSYS instead, if it comes from above 4 GiB.
// So the tracer need not ask at each stop which interface was used, unless the code is below that.
func Filter(abi *guest.ABI, gate mem.Addr, admitted Admission) ([]byte, error) {
	trace := bpf.RetConstant{Val: unix.SECCOMP_RET_TRACE}
	allow := bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}
	load := func(offset uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: offset, Size: 4} }
	var program []bpf.Instruction
	add := func(more ...bpf.Instruction) { program = append(program, more...) }
	require := func(offset, value uint32) { add(load(offset), bpf.JumpIf{Val: value, SkipTrue: 1}, trace) }

	add(load(dataArch), bpf.JumpIf{Val: uint32(abi.Arch), SkipTrue: 4},
		load(dataPC+4), bpf.JumpIf{Val: 0, SkipFalse: 1}, trace, bpf.RetConstant{Val: unix.SECCOMP_RET_TRAP})
	require(dataPC, uint32(gate))
	require(dataPC+4, uint32(gate>>32))
	add(load(dataNumber))
	for _, number := range append([]calls.Number{sys.SchedYield}, admitted.Numbers...) {
		add(bpf.JumpIf{Val: abi.Register(number), SkipFalse: 1}, allow)
	}
	if admitted.OwnMemory {
		forMemory := func(nr calls.Number, further ...bpf.Instruction) {
			add(bpf.JumpIf{Val: abi.Register(nr), SkipFalse: uint8(len(further) + 5)},
				load(dataArg0+4),
				bpf.JumpIf{Cond: bpf.JumpLessThan, Val: uint32(layout.HiddenEnd >> 32), SkipTrue: 1},
				bpf.JumpIf{Cond: bpf.JumpGreaterThan, Val: uint32(abi.UserLimit >> 32), SkipFalse: 1}, // The kernel may ignore high bits.
				trace)
			add(append(further, allow)...)
		}
		forMemory(sys.Madvise, load(dataArg2), bpf.JumpIf{Val: unix.MADV_DONTNEED, SkipTrue: 2}, bpf.JumpIf{Val: unix.MADV_FREE, SkipTrue: 1}, trace)
		forMemory(sys.Munmap)
		forMemory(sys.Mmap, load(dataArg2), bpf.JumpIf{Val: unix.PROT_READ | unix.PROT_WRITE, SkipTrue: 1}, trace,
			load(dataArg3), bpf.ALUOpConstant{Op: bpf.ALUOpOr, Val: OptionalMapFlags}, bpf.JumpIf{Val: MapFlags | OptionalMapFlags, SkipTrue: 1}, trace)
	}
	add(bpf.JumpIf{Val: abi.Register(sys.ClockGettime), SkipFalse: 4})
	require(dataArg0, unix.CLOCK_MONOTONIC)
	add(allow)
	require(dataNumber, abi.Register(sys.Futex))
	add(load(dataArg1), bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: ^uint32(tracee.FutexPrivate | tracee.FutexRealtime)})
	for _, command := range []uint32{tracee.FutexWait, tracee.FutexWake, tracee.FutexWaitBitset, tracee.FutexWakeBitset} {
		add(bpf.JumpIf{Val: command, SkipFalse: 1}, allow)
	}
	add(trace)

	raw, err := bpf.Assemble(program)
	if err != nil {
		return nil, err
	}
	return binary.Append(nil, binary.LittleEndian, raw)
}
