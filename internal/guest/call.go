package guest

import (
	"tandem/internal/guest/sys"
	"tandem/internal/tracee"
)

// Call is a system call in the terms of the call table, whichever number and registers it came in.
type Call struct {
	Nr      sys.Number
	Dialect Dialect
	Args    tracee.Args
}

// Dialect says how the structures of a call are laid out. i386 has many calls twice: once with the sizes that
// it began with, and once with larger times, offsets or ids.
type Dialect uint8

// The dialects.
const (
	// Native is that of x86-64. In a call that the monitor makes in an i386 program, it means the latest form that there is.
	Native Dialect = iota
	Narrow
	Large
	Dialects = iota // their number
)

// ABI returns the one that has the dialect.
func (d Dialect) ABI() *ABI {
	if d == Native {
		return AMD64
	}
	return I386
}

// A Place says in which of the six registers of a call an argument is. The zero value is none.
type Place struct {
	low, high int8  // counted from 1
	shift     uint8 // the register counts units of so many bits
	signed    bool
}

// Low returns the register of the whole argument, or of its low half.
func (p Place) Low() (register int, ok bool) { return int(p.low) - 1, p.low > 0 }

// High returns the register of the high half of one that takes two.
func (p Place) High() (register int, ok bool) { return int(p.high) - 1, p.high > 0 }

// A Form is one way to ask for a call.
type Form struct {
	Nr      sys.Number
	Dialect Dialect
	Number  uint32 // by which the ABI knows it

	places *[6]Place // nil if the registers are the arguments
	lead   uint64    // what the first register holds, if the number alone does not name the call
}

// Place returns that of an argument.
func (f Form) Place(arg int) Place {
	if f.places == nil {
		return Place{low: int8(arg + 1)}
	}
	return f.places[arg]
}

// Args returns the arguments that some registers hold.
func (f Form) Args(registers tracee.Args) (args tracee.Args) {
	if f.places == nil {
		return registers
	}
	for i, p := range f.places {
		if low, ok := p.Low(); ok {
			args[i] = registers[low] << p.shift
		}
		if high, ok := p.High(); ok {
			args[i] |= registers[high] << 32
		} else if p.signed {
			args[i] = uint64(int32(args[i]))
		}
	}
	return args
}

// Registers is the opposite.
func (f Form) Registers(args tracee.Args) (registers tracee.Args) {
	if f.Dialect == Native {
		return args
	}
	registers[0] = f.lead
	for i, arg := range args {
		p := f.Place(i)
		if low, ok := p.Low(); ok {
			registers[low] = uint64(uint32(arg >> p.shift))
		}
		if high, ok := p.High(); ok {
			registers[high] = arg >> 32
		}
	}
	return registers
}
