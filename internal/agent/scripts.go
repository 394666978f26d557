package agent

import (
	"slices"
	"sync/atomic"
	"unsafe"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/guest/sys"
	"tandem/internal/mem"
)

// ErrandCalls are those that a thread posts in the hope of an errand.
var ErrandCalls = []calls.Number{sys.Brk, sys.Mmap, sys.Munmap}

// Image is what a replica gets at its gate: Code, the index of calls, and their scripts.
func (b *Build) Image(underFilter bool) []byte {
	if underFilter {
		return b.images[1]()
	}
	return b.images[0]()
}

// DisguisedBy returns the number of the program's own call, if the agent has put a getpid with this mark in its place.
func DisguisedBy(mark uint32) (uint32, bool) {
	original := mark - abi.Disguise
	return original, original < abi.CallLimit
}

func postersOf(nr calls.Number) (posters abi.Posters) {
	if slices.Contains(ErrandCalls, nr) {
		return abi.MemoryPosts
	}
	if calls.Led(nr) {
		posters = abi.FollowerPosts
	}
	if calls.Proxied(nr) {
		posters |= abi.HolderPosts
	}
	if calls.GoesAhead(nr) {
		posters |= abi.ServedAlone
	}
	if calls.ProxiedWithoutHolding(nr) {
		posters |= abi.LeaderPosts
	}
	return posters
}

func (b *Build) buildImage(ofPosted abi.Posters) []byte {
	var index abi.Index
	// Calls without a script start at one that is for no call, and another such ends the list.
	none := bytesOf([]abi.Script{{Number: abi.CallLimit}})
	scripts := slices.Clone(none)
	for number := range uint32(abi.CallLimit) {
		form := b.abi.Asked(number)
		index.Scripts[number], index.Inlines[number] = uint16(unsafe.Sizeof(index)), inlinesOf(form)
		if posters := postersOf(form.Nr); posters != 0 || form.Nr == sys.Socketcall {
			index.Posters[number] = posters | ofPosted
		}
	}
	for i := 0; i < len(guest.SocketCalls) && b.abi == guest.I386; i++ {
		inner := guest.SocketCalls[i]
		index.Wrapped[i] = abi.Wrapped{Number: uint16(b.abi.Form(inner.Nr, guest.Narrow).Number), Words: uint16(inner.Words)}
	}
	previous := uint32(abi.CallLimit)
	for _, script := range calls.Scripts(b.abi) {
		if script.Number != previous {
			index.Scripts[script.Number], previous = uint16(int(unsafe.Sizeof(index))+len(scripts)), script.Number
		}
		steps := stepsOf(script)
		scripts = append(scripts, bytesOf([]abi.Script{{Number: script.Number, CommandArg: uint8(script.CommandArg),
			CommandMask: script.CommandMask, Command: script.Command, Steps: uint8(len(steps)),
			Kind: uint8(script.Kind), Eager: script.Kind == calls.Transfers}})...)
		scripts = append(scripts, bytesOf(steps)...)
	}
	return slices.Concat(b.Code, bytesOf([]abi.Index{index}), scripts, none)
}

func bytesOf[T abi.Index | abi.Script | abi.Step](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&values[0])), len(values)*int(unsafe.Sizeof(values[0])))
}

var forms = [...]abi.Form{calls.Received: abi.InlineReceived, calls.Updated: abi.InlineUpdated, calls.Sent: abi.InlineSent,
	calls.Text: abi.InlineText, calls.Gathered: abi.InlineGathered, calls.Message: abi.InlineMessage}

func inlinesOf(form guest.Form) (described [abi.MaxInlines]abi.Inline) {
	all := calls.Inlines(form)
	for i, inline := range all[:min(len(all), len(described))] {
		if inline.Count == calls.NoRegister {
			inline.Count = abi.NoArg
		}
		described[i] = abi.Inline{Unit: uint16(inline.Unit), Form: forms[inline.Form], Args: uint8(inline.Count<<4 | inline.Pointer)}
	}
	return described
}

// stepsOf compares the call's number, and puts the call itself between the halves of its script.
func stepsOf(script calls.Script) []abi.Step {
	steps := appendSteps([]abi.Step{{Action: abi.StepValue, Field: uint8(unsafe.Offsetof(block.RAX)), Value: 1<<32 - 1}}, script.Before)
	if script.Row.Class == calls.Output {
		steps = append(steps, abi.Step{Action: abi.StepMeet})
	}
	steps = append(steps, invocation(script))
	if script.Kind == calls.Masks {
		steps = append(steps, abi.Step{Action: abi.StepMask})
	}
	if script.Kind&(calls.Masks|calls.Transfers) != 0 {
		steps = append(steps, abi.Step{Action: abi.StepSignals})
	}
	return append(appendSteps(steps, script.After), abi.Step{Action: abi.StepEnd})
}

// invocation is the step that makes the call.
func invocation(script calls.Script) abi.Step {
	switch {
	case script.Makes != script.Form:
		return abi.Step{Action: abi.StepWithoutPath, Value: script.Makes.Number}
	case script.Row.Completion == calls.SendsAll && !script.Row.Positioned() || script.Nr == sys.Writev: // No signal cuts short a write to a file.
		return abi.Step{Action: abi.StepSend}
	case script.Nr == sys.ClockGettime:
		return abi.Step{Action: abi.StepClockGettime}
	case script.Nr == sys.Gettimeofday:
		return abi.Step{Action: abi.StepGettimeofday}
	case script.Nr == sys.Time:
		return abi.Step{Action: abi.StepTime}
	}
	return abi.Step{Action: abi.StepInvoke}
}

var actions = [...]abi.Action{calls.CompareValue: abi.StepValue, calls.CompareNull: abi.StepNull,
	calls.CompareBytes: abi.StepCompare, calls.StoreBytes: abi.StepStore, calls.RequireZero: abi.StepRequireZero,
	calls.RequireEmpty: abi.StepRequireEmpty, calls.SkipIfSet: abi.StepSkipIfSet, calls.SkipIfNull: abi.StepSkipIfNull, calls.ForEach: abi.StepLoop}

func appendSteps(steps []abi.Step, more []calls.Step) []abi.Step {
	for _, from := range more {
		step := abi.Step{Action: actions[from.Action], Field: field(from.At), Offset: from.Offset, Value: from.Mask | from.Size}
		if from.Count != nil {
			step.Count = field(*from.Count)
		}
		if from.Partial && from.Action == calls.StoreBytes {
			step.Action = abi.StepStoreResult
		}
		if from.Action != calls.ForEach {
			steps = append(steps, step)
			continue
		}
		body := appendSteps(nil, from.Body)
		step.Offset = uint8(len(body) + 1)
		steps = append(append(steps, step), body...)
		step.Action = abi.StepRepeat
		steps = append(steps, step)
	}
	return steps
}

func field(at calls.Place) uint8 {
	return at.Offset + [...]uint8{calls.Registers: uint8(unsafe.Offsetof(block.Args)),
		calls.Structure: uint8(unsafe.Offsetof(block.Structure)), calls.StructureAddress: uint8(unsafe.Offsetof(block.Address))}[at.In]
}

// This fails to compile if a script's structures outgrow the agent's copy.
const _ = uint(unsafe.Sizeof(block.Structure) - calls.MaxStructure)

// This fails to compile unless the agent and the table mean the same bit.
var _ [abi.MayDiscard]byte = [calls.Discards]byte{}

// CallHook returns the hook that has a replica's thread take calls in process.
func CallHook(replica int, gate Placed) mem.Addr {
	if replica > 0 {
		return FollowerCall.In(gate)
	}
	return LeaderCall.In(gate)
}

// Calls is how many calls the leader says that it has made in process, and how many of its
// records those took.
func (r *Ring) Calls() (made uint64, records Count) {
	return atomic.LoadUint64(&r.header.Calls), Count(atomic.LoadUint64(&r.header.CallBytes) / abi.RecordSize)
}
