// Package gate builds the seccomp filter of a replica. The gate is the one instruction, in the agent,
// from which that filter lets a few calls through without the monitor.
package gate

import (
	"encoding/binary"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/layout"
	"tandem/internal/mem"
	"tandem/internal/tracee"
	"tandem/internal/x86"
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
	for _, script := range calls.Scripts(guest.AMD64) {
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
	// stay clear of tandem's memory, or they could blank a sealed copy.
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

var (
	trace = bpf.RetConstant{Val: unix.SECCOMP_RET_TRACE}
	allow = bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}
)

func load(offset uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: offset, Size: 4} }

type program []bpf.Instruction

func (p *program) add(more ...bpf.Instruction) { *p = append(*p, more...) }

func (p *program) require(offset, value uint32) {
	p.add(load(offset), bpf.JumpIf{Val: value, SkipTrue: 1}, trace)
}

// forCall adds instructions for the number of each form of a call. They must not fall through.
func (p *program) forCall(abi *guest.ABI, nr calls.Number, body ...bpf.Instruction) {
	for _, form := range abi.Forms(nr) {
		p.add(bpf.JumpIf{Val: form.Number, SkipFalse: uint8(len(body))})
		p.add(body...)
	}
}

// Filter returns a seccomp program that hands every call to the tracer, but for the agent's:
// futex waits and wakes, a yield, a read of the monotonic clock and what is admitted, from the one
// instruction that ends at an ABI's gate, through that ABI's interface. It outlives exec, so it has both.
//
// A call through the interface of i386 raises SIGSYS instead, if it comes from above 4 GiB. So the tracer
// need not ask at each stop of a 64-bit program which interface was used, unless the code is below that.
func Filter(gates [len(guest.ABIs)]mem.Addr, admitted Admission) ([]byte, error) {
	wide, narrow := forGate(guest.AMD64, gates[x86.Bits64], admitted), forGate(guest.I386, gates[x86.Bits32], admitted)
	p := program{load(dataArch), bpf.JumpIf{Val: uint32(guest.AMD64.Arch), SkipTrue: 1}, bpf.Jump{Skip: uint32(len(wide))}}
	p.add(wide...)
	p.add(load(dataPC+4), bpf.JumpIf{Val: 0, SkipTrue: 1}, bpf.RetConstant{Val: unix.SECCOMP_RET_TRAP})
	p.add(narrow...)
	raw, err := bpf.Assemble(p)
	if err != nil {
		return nil, err
	}
	return binary.Append(nil, binary.LittleEndian, raw)
}

func forGate(abi *guest.ABI, gate mem.Addr, admitted Admission) (p program) {
	p.require(dataPC, uint32(gate))
	p.require(dataPC+4, uint32(gate>>32))
	p.add(load(dataNumber))
	for _, nr := range append([]calls.Number{sys.SchedYield}, admitted.Numbers...) {
		p.forCall(abi, nr, allow)
	}
	if admitted.OwnMemory {
		forMemory := func(nr calls.Number, further ...bpf.Instruction) {
			p.forCall(abi, nr, slices.Concat(requireProgramsMemory(abi), further, program{allow})...)
		}
		forMemory(sys.Madvise, load(dataArg2), bpf.JumpIf{Val: unix.MADV_DONTNEED, SkipTrue: 2}, bpf.JumpIf{Val: unix.MADV_FREE, SkipTrue: 1}, trace)
		forMemory(sys.Munmap)
		forMemory(sys.Mmap, load(dataArg2), bpf.JumpIf{Val: unix.PROT_READ | unix.PROT_WRITE, SkipTrue: 1}, trace,
			load(dataArg3), bpf.ALUOpConstant{Op: bpf.ALUOpOr, Val: OptionalMapFlags}, bpf.JumpIf{Val: MapFlags | OptionalMapFlags, SkipTrue: 1}, trace)
	}
	p.forCall(abi, sys.ClockGettime, load(dataArg0), bpf.JumpIf{Val: unix.CLOCK_MONOTONIC, SkipTrue: 1}, trace, allow)
	futex := program{load(dataArg1), bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: ^uint32(tracee.FutexPrivate | tracee.FutexRealtime)}}
	for _, command := range []uint32{tracee.FutexWait, tracee.FutexWake, tracee.FutexWaitBitset, tracee.FutexWakeBitset} {
		futex.add(bpf.JumpIf{Val: command, SkipFalse: 1}, allow)
	}
	p.forCall(abi, sys.Futex, append(futex, trace)...)
	return append(p, trace)
}

// requireProgramsMemory falls through only if the range in a call's first two arguments cannot hold any of tandem's.
func requireProgramsMemory(abi *guest.ABI) program {
	if abi == guest.I386 {
		const limit = uint32(layout.NarrowHidden)
		return program{
			load(dataArg1), bpf.JumpIf{Cond: bpf.JumpLessOrEqual, Val: limit, SkipTrue: 1}, trace,
			bpf.TAX{}, bpf.LoadConstant{Val: limit}, bpf.ALUOpX{Op: bpf.ALUOpSub}, bpf.TAX{},
			load(dataArg0), bpf.JumpIfX{Cond: bpf.JumpLessOrEqual, SkipTrue: 1}, trace,
		}
	}
	return program{
		load(dataArg0 + 4),
		bpf.JumpIf{Cond: bpf.JumpLessThan, Val: uint32(layout.HiddenEnd >> 32), SkipTrue: 1},
		bpf.JumpIf{Cond: bpf.JumpGreaterThan, Val: uint32(abi.UserLimit >> 32), SkipFalse: 1}, // The kernel may ignore high bits.
		trace,
	}
}
