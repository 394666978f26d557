package agent

import (
	"encoding/binary"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/mem"
)

// Image is what a replica gets at its gate: Code, and then the scripts of the calls that it may
// make in process.
var Image = sync.OnceValue(func() []byte {
	image := slices.Clone(Code)
	for _, script := range calls.Scripts() {
		steps := stepsOf(script)
		head := abi.Script{Number: uint32(script.Nr), CommandArg: uint8(script.CommandArg),
			CommandMask: script.CommandMask, Command: script.Command, Steps: uint8(len(steps))}
		// These types have a fixed size, so they always encode.
		image, _ = binary.Append(image, binary.LittleEndian, head)
		image, _ = binary.Append(image, binary.LittleEndian, steps)
	}
	image, _ = binary.Append(image, binary.LittleEndian, abi.Script{Number: 1<<32 - 1})
	return image
})

// stepsOf puts the call's number before a script, and its result after.
func stepsOf(script calls.Script) []abi.Step {
	const whole = 1<<32 - 1
	steps := []abi.Step{{Action: abi.StepValue, Field: uint8(unsafe.Offsetof(block.RAX)), Mask: whole}}
	actions := [...]abi.Action{calls.CompareValue: abi.StepValue, calls.CompareNull: abi.StepNull,
		calls.CompareTarget: abi.StepTarget, calls.StoreTarget: abi.StepStore}
	for _, from := range script.Steps {
		step := abi.Step{Action: actions[from.Action], Field: uint8(int(unsafe.Offsetof(block.Args)) + 8*from.Arg), Offset: uint8(from.Offset), Mask: from.Mask}
		if from.Action == calls.CompareValue {
			step.Field += step.Offset
		}
		steps = append(steps, step)
	}
	result := uint8(unsafe.Offsetof(block.Result))
	return append(steps, abi.Step{Action: abi.StepResult, Field: result, Mask: whole},
		abi.Step{Action: abi.StepResult, Field: result + 4, Mask: whole, Last: true})
}

// A step names its field in one byte.
const _ = uint8(unsafe.Offsetof(block.Args) + unsafe.Sizeof(block.Args))

// CallHook returns the hook that has a replica's thread take calls in process.
func CallHook(replica int, gate mem.Addr) mem.Addr {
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
