package calls

import (
	"slices"
	"sync"

	"tandem/internal/guest"
	"tandem/internal/guest/sys"

	"golang.org/x/sys/unix"
)

// A Script tells the agent how to check and replicate a call without the monitor. The leader logs
// what the steps name. A follower compares that with its own before the call, and stores it after.
type Script struct {
	guest.Form
	Makes guest.Form // the call that the leader makes for it
	Row   *Row
	Kind  Kinds
	// The script applies if the argument CommandArg, cut to CommandMask, equals Command.
	CommandArg           int
	CommandMask, Command uint32

	Before []Step
	After  []Step // left out if the call fails
}

// A Step is one action of a Script.
type Step struct {
	Action Action
	At     Place
	Mask   uint32 // the bits that count of the 32 at that place

	// If At holds a pointer:
	Count   *Place // holds the number of bytes or structures there; if nil, Size is all
	Size    uint32
	Offset  uint8 // from the pointer
	Partial bool  // the call's result counts the bytes
	Body    []Step
}

// A Place is a byte offset into something that the agent holds.
type Place struct {
	In     Holder
	Offset uint8
}

// Holder is what a Place is in.
type Holder uint8

// The holders.
const (
	Registers        Holder = iota // the six arguments
	Structure                      // a copy of the structure that ForEach has come to
	StructureAddress               // where that structure is
)

// Action is what a step does. One that follows a pointer does nothing if it is null.
type Action uint8

// The actions.
const (
	CompareValue Action = iota
	CompareNull         // whether the pointer is null
	CompareBytes        // what the pointer leads to
	StoreBytes
	RequireZero  // leave the call to the monitor if any of the bits is set
	RequireEmpty // or if the pointer does not lead to an empty string
	SkipIfSet    // leave out the next step if any of the bits is set
	SkipIfNull
	ForEach // run the body for each structure that the pointer leads to
)

// MaxStructure is the size of the largest structure that a script looks into.
const MaxStructure = 32

// Scripts returns, in the order of an ABI's numbers, those of the calls that a policy can leave to the replicas
// and whose arguments are simple enough for the agent. i386 has them for no other calls than x86-64.
func Scripts(abi *guest.ABI) []Script {
	if abi == guest.I386 {
		return scriptsOfI386()
	}
	return nativeScripts()
}

var (
	nativeScripts = sync.OnceValue(func() []Script { return writeScripts(guest.AMD64) })
	scriptsOfI386 = sync.OnceValue(func() []Script {
		return slices.DeleteFunc(writeScripts(guest.I386), func(s Script) bool { return KindsOf(s.Nr) == 0 })
	})
)

func writeScripts(abi *guest.ABI) (all []Script) {
	for _, form := range formsOf(abi) {
		n := tableOf(form.Dialect)[form.Nr]
		if n.standsForCall != 0 {
			all = append(all, n.emptyPathScript(form))
		}
		if n.selector == nil {
			all = n.appendScript(all, Script{Form: form})
			continue
		}
		// Of the calls with commands, only futex is frequent, and only its waits and wakes.
		for _, command := range []uint64{0, 1, 9, 10} {
			if command |= futexPrivate; form.Nr == sys.Futex {
				all = n.branches().commands[command].appendScript(all, Script{Form: form, CommandArg: len(n.args) - 1,
					CommandMask: uint32(n.selector.mask), Command: uint32(command)})
			}
		}
	}
	return all
}

// KindsOf returns the kinds of the scripts that a call has.
func KindsOf(nr Number) Kinds { return nativeKinds()[nr] }

var nativeKinds = sync.OnceValue(func() map[Number]Kinds {
	kinds := map[Number]Kinds{}
	for _, script := range nativeScripts() {
		kinds[script.Nr] |= script.Kind
	}
	return kinds
})

// emptyPathScript is for a call that stands for another when its path is empty, as glibc's fstat does.
// The agent makes that other call, so the gate need admit none that takes a path.
func (r *Row) emptyPathScript(form guest.Form) Script {
	const negative = 1 << 31 // as AT_FDCWD is
	pathArg, _ := r.Path()
	flagsArg, _ := r.withRole(rolePathFlags)
	makes := r.Dialect.ABI().Form(r.standsForCall, r.Dialect)
	script := tableOf(makes.Dialect)[makes.Nr].appendScript(nil, Script{Form: makes, CommandArg: flagsArg, CommandMask: 1<<32 - 1, Command: unix.AT_EMPTY_PATH})[0]
	script.Form = form
	path := register(pathArg)
	for _, steps := range [][]Step{script.Before, script.After} {
		for i := range steps {
			if at := &steps[i].At; at.In == Registers && at.Offset >= path.Offset {
				at.Offset += register(1).Offset
			}
		}
	}
	script.Before = append([]Step{{Action: RequireZero, At: register(0), Mask: negative}, {Action: RequireEmpty, At: path}}, script.Before...)
	return script
}

func register(i int) Place { return Place{Registers, uint8(8 * i)} }

func (r *Row) appendScript(all []Script, script Script) []Script {
	script.Makes, script.Row, script.Kind = script.Form, r, r.kind(script.Nr)
	if script.Kind == 0 {
		return all
	}
	w := scriptWriter{siblings: r.args, place: register}
	var guards []Step
	if flags, ok := r.MessageFlags(); ok && r.Class == Input {
		// Only the monitor can finish a read that it has cut short, or tell whether one has stored its bytes.
		guards = words(RequireZero, register(flags), unix.MSG_WAITALL|unix.MSG_TRUNC)
	}
	for i := range r.args {
		switch a := &r.args[i]; {
		case w.describe(i):
		// What is too involved is often optional, as the peer's address is in recvfrom.
		case a.kind == kindPointer && script.Kind == Transfers && w.carriesData:
			guards, w.null = append(guards, words(RequireZero, w.place(i), a.mask)...), w.null|1<<i
		default:
			return all
		}
	}
	script.Before, script.After = inRegisters(script.Form, slices.Concat(guards, w.before, w.bytes)), inRegisters(script.Form, w.after)
	return append(all, script)
}

// inRegisters points steps that name arguments at the registers which hold those.
func inRegisters(form guest.Form, steps []Step) []Step {
	move := func(at Place) *Place {
		const size, half = 8, 4
		place := form.Place(int(at.Offset / size))
		if high, isSplit := place.High(); isSplit && at.Offset%size == half {
			return new(register(high))
		}
		low, _ := place.Low()
		return &Place{Registers, register(low).Offset + at.Offset%size}
	}
	for i := range steps {
		if steps[i].At = *move(steps[i].At); steps[i].Count != nil {
			steps[i].Count = move(*steps[i].Count)
		}
	}
	return steps
}

// A scriptWriter writes the steps for the registers of a call, or for the fields of a structure.
type scriptWriter struct {
	siblings      []arg
	place         func(sibling int) Place
	nested        bool
	null          uint // the siblings that the script requires to be null
	carriesData   bool
	before, after []Step
	// bytes follow the rest of before. A follower goes through all of them even if they differ, so their
	// number must have been found to agree.
	bytes []Step
}

// words returns a step for each half of a value that has some of the mask's bits.
func words(action Action, at Place, mask uint64) (steps []Step) {
	for ; mask != 0; mask >>= 32 {
		if uint32(mask) != 0 {
			steps = append(steps, Step{Action: action, At: at, Mask: uint32(mask)})
		}
		at.Offset += 4
	}
	return steps
}

// describe adds the steps for sibling i, or reports that there can be none.
func (w *scriptWriter) describe(i int) bool {
	a, at := &w.siblings[i], w.place(i)
	switch when := a.when; {
	case a.kind == kindUnused || when == ifSet(when.sibling) && w.null&(1<<when.sibling) != 0:
		return true
	case a.kind == kindPointer:
		return when == condition{} && w.target(a, at)
	case a.kind != kindNumber && (a.kind != kindInline || a.read) || a.written&onError != 0:
		return false
	case a.read && !w.value(a, at):
		return false
	}
	if a.written != 0 {
		w.after = append(w.after, Step{Action: StoreBytes, At: Place{In: StructureAddress}, Offset: at.Offset, Size: uint32(a.width)})
	}
	return true
}

func (w *scriptWriter) value(a *arg, at Place) bool {
	compare, when := words(CompareValue, at, a.mask), a.when
	switch {
	case when == condition{}:
	case len(compare) > 1:
		return false
	case when == ifNone(when.sibling, uint64(uint32(when.mask))):
		w.before = append(w.before, Step{Action: SkipIfSet, At: w.place(when.sibling), Mask: uint32(when.mask)})
	case when == ifSet(when.sibling):
		w.before = append(w.before, Step{Action: SkipIfNull, At: w.place(when.sibling)})
	default:
		return false
	}
	w.before = append(w.before, compare...)
	return true
}

func (w *scriptWriter) target(a *arg, at Place) bool {
	step := Step{At: at, Size: uint32(a.count.base * a.unit), Partial: a.partial}
	before := []Step{{Action: CompareNull, At: at}}
	if a.count.source == sourceValue && a.count.base == 0 && a.count.ceiling == 0 {
		count := w.place(a.count.sibling)
		step.Count, step.Size = &count, uint32(a.unit)
		before = append(before, words(RequireZero, count, w.siblings[a.count.sibling].mask&^(1<<31-1))...)
	} else if a.count.source != sourceNone {
		return false
	}
	var after []Step
	switch {
	case a.header != 0 || a.gaps != noGaps || a.written != 0 && a.written&(onSuccess|onError) != onSuccess:
		return false
	case a.content == contentRaw && (step.Count == nil || a.unit == 1):
		if step.Action = CompareBytes; a.read {
			w.bytes = append(w.bytes, step)
		}
		if step.Action = StoreBytes; a.written != 0 {
			after = append(after, step)
		}
	case a.content == contentStructures && step.Count == nil && a.count.base == 1 && a.unit > MaxStructure && a.shape.isReply():
		for i, f := range a.shape.fields {
			if f.written != 0 {
				after = append(after, Step{Action: StoreBytes, At: at, Offset: uint8(a.shape.offsets[i]), Size: uint32(f.width)})
			}
		}
	case a.content == contentStructures && !w.nested && !a.partial && a.unit <= MaxStructure && a.unit%8 == 0:
		fields := scriptWriter{siblings: a.shape.fields, nested: true, place: func(i int) Place { return Place{Structure, uint8(a.shape.offsets[i])} }}
		for i := range fields.siblings {
			if !fields.describe(i) {
				return false
			}
		}
		step.Action, step.Size = ForEach, uint32(a.unit)
		if step.Body = slices.Concat(fields.before, fields.bytes); a.read {
			before = append(before, step)
		}
		if step.Body = fields.after; a.written != 0 {
			after = append(after, step)
		}
	default:
		return false
	}
	w.before, w.after = append(w.before, before...), append(w.after, after...)
	w.carriesData = w.carriesData || step.Count != nil
	return true
}
