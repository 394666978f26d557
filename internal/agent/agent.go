// Package agent holds the code that runs inside each replica to record and replay the order
// of sync ops, and the layout of its memory. The sources are in the code folder.
package agent

import (
	_ "embed"
	"unsafe"

	"tandem/internal/agent/abi"
	"tandem/internal/mem"
	"tandem/internal/patch"
)

//go:generate go run ./generate

// Code is the agent's machine code. It runs at any address.
//
//go:embed agent_amd64.bin
var Code []byte

// Entry is an offset into Code.
type Entry uint64

// In returns the entry's address in a replica that has Code at gate.
func (e Entry) In(gate mem.Addr) mem.Addr { return gate.Add(uint64(e)) }

// Kind names a way to replicate the order of threads.
type Kind string

// The agents.
const (
	Auto         Kind = "auto"
	SecureWoC    Kind = "secure-woc"
	WoC          Kind = "woc"
	PartialOrder Kind = "partial-order"
	TotalOrder   Kind = "total-order"
	Observer     Kind = "observer" // logs a lone leader's accesses for the monitor
	Serial       Kind = "serial"   // the monitor runs one thread of a process at a time
	None         Kind = "none"     // orders nothing: the control
)

// Kinds lists the values that users may name.
var Kinds = []Kind{Auto, SecureWoC, Serial, WoC, PartialOrder, TotalOrder, None}

var block abi.Block

// Offsets of the fields of a Block that the monitor writes on their own.
const (
	AttentionOffset = uint64(unsafe.Offsetof(block.Attention))
	SentOffset      = uint64(unsafe.Offsetof(block.Sent))
	VDSOOffset      = uint64(unsafe.Offsetof(block.VDSO))
	HooksOffset     = uint64(unsafe.Offsetof(block.Hooks))
)

// HookOffsets tells trampolines where in a Block they save registers and find the agent.
var HookOffsets = patch.Hooks{
	SaveRAX:   int32(unsafe.Offsetof(block.RAX)),
	SaveRCX:   int32(unsafe.Offsetof(block.RCX)),
	Site:      int32(unsafe.Offsetof(block.Site)),
	Enter:     int32(HooksOffset + uint64(unsafe.Offsetof(block.Hooks.Enter))),
	Leave:     int32(HooksOffset + uint64(unsafe.Offsetof(block.Hooks.Leave))),
	Timestamp: int32(HooksOffset + uint64(unsafe.Offsetof(block.Hooks.Timestamp))),
	Hash:      int32(HooksOffset + uint64(unsafe.Offsetof(block.Hooks.Hash))),
	Value:     int32(unsafe.Offsetof(block.Result)),
	Call:      int32(HooksOffset + uint64(unsafe.Offsetof(block.Hooks.Call))),
	Result:    int32(HooksOffset + uint64(unsafe.Offsetof(block.Hooks.Result))),
}

// Mode is how much the agent does for a thread.
type Mode uint8

// The modes.
const (
	Idle     Mode = iota // nothing; the thread needs no ring
	Timing               // replicates timestamps and implicit inputs
	Ordering             // also orders sync ops
)

// entries returns the hooks before a sync op in the leader and in a follower, and the one after
// it in a follower.
func (k Kind) entries() (leader, follower, leave Entry) {
	switch k {
	case WoC:
		return PlainLeaderEnter, PlainFollowerEnter, FollowerLeave
	case PartialOrder:
		return CommonLeaderEnter, PartialFollowerEnter, CommonFollowerLeave
	case TotalOrder:
		return CommonLeaderEnter, TotalFollowerEnter, CommonFollowerLeave
	case Observer:
		return ObserverEnter, IdleEnter, IdleLeave
	}
	return LeaderEnter, FollowerEnter, FollowerLeave
}

// Hooks returns the entry points for a thread of one replica.
func (k Kind) Hooks(mode Mode, replica int, gate mem.Addr) abi.Hooks {
	enter, followerEnter, followerLeave := k.entries()
	leave, timestamp, result, hash := LeaderLeave, LeaderTimestamp, LeaderResult, LeaderHash
	if replica > 0 {
		enter, leave, timestamp, result, hash = followerEnter, followerLeave, FollowerTimestamp, FollowerResult, FollowerHash
	}
	if mode < Ordering {
		enter, leave = IdleEnter, IdleLeave
	}
	if mode < Timing {
		timestamp, result, hash = IdleTimestamp, IdleTimestamp, IdleTimestamp
	}
	return abi.Hooks{Enter: enter.In(gate), Leave: leave.In(gate), Timestamp: timestamp.In(gate), Result: result.In(gate),
		Hash: hash.In(gate), Call: IdleCall.In(gate)}
}
