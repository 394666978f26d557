package agent

import (
	"bytes"
	"encoding/binary"
	"slices"

	"tandem/internal/agent/abi"
	"tandem/internal/calls"
	"tandem/internal/guest"
	"tandem/internal/mem"
)

// This file says where a script allows the agent to leave a call to the monitor.

func scriptFor(call calls.Call) (calls.Script, bool) {
	i := slices.IndexFunc(calls.Scripts(guest.AMD64), func(s calls.Script) bool {
		return s.Nr == call.Nr && uint32(call.Args[s.CommandArg])&s.CommandMask == s.Command
	})
	return calls.Scripts(guest.AMD64)[max(i, 0)], i >= 0
}

func leavesBefore(call calls.Call) bool {
	script, ok := scriptFor(call)
	return !ok || leaves(call, script.Before, 0)
}

func leavesAfter(call calls.Call, result calls.Result) bool {
	script, _ := scriptFor(call)
	return leaves(call, script.After, uint64(result))
}

// leaves reports whether some steps give a call to the monitor: by a guard, a long loop or a bad pointer.
func leaves(call calls.Call, steps []calls.Step, result uint64) bool {
	registers, _ := binary.Append(nil, le, call.Args) // They have a fixed size.
	w := walk{call.Mem.(region), result}
	return w.leaves(registers, steps)
}

type walk struct {
	region
	left uint64 // of the result
}

func (w *walk) leaves(holder []byte, steps []calls.Step) bool {
	return slices.ContainsFunc(steps, func(step calls.Step) bool {
		field := holder[step.At.Offset:]
		switch step.Action {
		case calls.RequireZero:
			return le.Uint32(field)&step.Mask != 0
		case calls.RequireEmpty:
			return !bytes.HasPrefix(w.from(mem.Addr(le.Uint64(field))), []byte{0})
		case calls.CompareBytes, calls.StoreBytes, calls.ForEach:
			return step.At.In != calls.StructureAddress && le.Uint64(field) != 0 && w.leavesAt(w.from(mem.Addr(le.Uint64(field))), holder, step)
		}
		return false
	})
}

func (w *walk) leavesAt(target, holder []byte, step calls.Step) bool {
	count := uint64(1)
	if step.Count != nil {
		count = uint64(le.Uint32(holder[step.Count.Offset:]))
	}
	if step.Partial && step.Action == calls.StoreBytes {
		count = min(count, w.left)
		w.left -= count
	}
	size := count * uint64(step.Size)
	if size > uint64(len(target)) || step.Action == calls.ForEach && count > abi.MaxRounds {
		return true
	}
	for at := uint64(0); step.Action == calls.ForEach && at < size; at += uint64(step.Size) {
		if w.leaves(target[at:], step.Body) {
			return true
		}
	}
	return false
}
