package calls

import (
	"maps"
	"slices"

	"golang.org/x/sys/unix"
)

// A Script tells the agent how to check and replicate a call without the monitor. Each step
// stands for 32 bits that the leader logs, and that a follower compares with its own or stores.
type Script struct {
	Nr Number
	// The script applies if the argument CommandArg, cut to CommandMask, equals Command.
	CommandArg           int
	CommandMask, Command uint32
	Steps                []Step
}

// A Step is one word of a Script.
type Step struct {
	Action Action
	Arg    int
	Offset uint64 // in the register, or in what it points to; a null pointer leads to zeroes
	Mask   uint32
}

// Action is what a follower does with a step's word.
type Action uint8

// The actions.
const (
	CompareValue   Action = iota // with the argument
	CompareNull                  // with whether the argument is null
	CompareTarget                // with what the argument points to
	StoreTarget                  // where the argument points
	scriptWordSize = 4
)

// Scripts returns those of the calls that touch nothing outside, and whose arguments are simple
// enough for the agent. They apply only when the call is not interrupted and no pointer is bad.
func Scripts() (all []Script) {
	for _, nr := range slices.Sorted(maps.Keys(table)) {
		n := table[nr]
		if n.selector == nil {
			all = n.appendScript(all, Script{Nr: nr})
			continue
		}
		// Of the calls with commands, only futex is frequent, and only its waits and wakes.
		for _, command := range []uint64{0, 1, 9, 10} {
			if command |= futexPrivate; nr == unix.SYS_FUTEX {
				all = n.commands[command].appendScript(all, Script{Nr: nr, CommandArg: len(n.args) - 1,
					CommandMask: uint32(n.selector.mask), Command: uint32(command)})
			}
		}
	}
	return all
}

func (r *Row) appendScript(all []Script, script Script) []Script {
	if r.Who != Leader || r.Class != Local {
		return all
	}
	for i := range r.args {
		steps, ok := r.args[i].steps(i)
		if !ok {
			return all
		}
		script.Steps = append(script.Steps, steps...)
	}
	// A follower stores nothing until all else has agreed.
	slices.SortStableFunc(script.Steps, func(a, b Step) int { return int(a.Action) - int(b.Action) })
	return append(all, script)
}

func (a *arg) steps(i int) (steps []Step, ok bool) {
	words := func(action Action, start, length, mask uint64) {
		for offset := uint64(0); offset < length; offset += scriptWordSize {
			if bits := uint32(mask >> (8 * offset % 64)); bits != 0 {
				steps = append(steps, Step{action, i, start + offset, bits})
			}
		}
	}
	const everything, maxTarget = ^uint64(0), 32
	switch {
	case a.kind == kindUnused:
		return nil, true
	case a.when != condition{}:
		return nil, false
	case a.kind == kindNumber:
		words(CompareValue, 0, 8, a.mask)
		return steps, true
	case a.kind != kindPointer || a.count.source != sourceNone || a.bytes(a.count.base) > maxTarget || a.partial:
		return nil, false
	}
	steps = append(steps, Step{Action: CompareNull, Arg: i, Mask: 1})
	switch {
	case !a.read && a.written == 0:
	case !a.read && a.written == onSuccess && a.shape == nil:
		words(StoreTarget, 0, a.bytes(a.count.base), everything)
	case a.written == 0 && a.shape != nil && a.count.base == 1:
		for j, field := range a.shape.fields {
			if field.kind != kindNumber || field.width%scriptWordSize != 0 || field.when != (condition{}) {
				return nil, false
			}
			words(CompareTarget, a.shape.offsets[j], field.width, field.mask)
		}
	default:
		return nil, false
	}
	return steps, true
}
