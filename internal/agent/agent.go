// Package agent holds the code that runs inside each replica to record and replay the order
// of sync ops, and the layout of its memory. The sources are in the code folder.
package agent

import (
	_ "embed"
	"sync"
	"unsafe"

	"tandem/internal/agent/abi"
	"tandem/internal/guest"
	"tandem/internal/mem"
	"tandem/internal/patch"
	"tandem/internal/x86"
)

//go:generate go run ./generate

// Build is the agent for the programs of one ABI.
type Build struct {
	// Code is its machine code, which runs at any address.
	Code []byte

	abi     *guest.ABI
	entries *[entryCount]uint64
	images  [2]func() []byte // without disguises, and with them
}

var (
	//go:embed agent_for_amd64.bin
	amd64Code []byte
	//go:embed agent_for_i386.bin
	i386Code []byte

	builds = [...]*Build{x86.Bits64: newBuild(guest.AMD64, amd64Code, &amd64Entries), x86.Bits32: newBuild(guest.I386, i386Code, &i386Entries)}
)

func newBuild(of *guest.ABI, code []byte, entries *[entryCount]uint64) *Build {
	b := &Build{Code: code, abi: of, entries: entries}
	for i, ofPosted := range [...]abi.Posters{0, abi.Disguised} {
		b.images[i] = sync.OnceValue(func() []byte { return b.buildImage(ofPosted) })
	}
	return b
}

// For returns the build for an ABI.
func For(a *guest.ABI) *Build { return builds[a.Mode] }

// Placed is a build at its address in one replica.
type Placed struct {
	*Build
	Start mem.Addr
}

// Entry names a place in the code.
type Entry uint8

// In returns the entry's address in a replica.
func (e Entry) In(gate Placed) mem.Addr { return gate.Start.Add(gate.entries[e]) }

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
func (k Kind) Hooks(mode Mode, replica int, gate Placed) abi.Hooks {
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
