package calls

import (
	"slices"

	"tandem/internal/guest"
)

// The rows give the sizes that x86-64 has. Those of i386 follow from them: a pointer or a long has half the
// width, and whatever else differs is said where the row describes it.

// Dialect says how the structures of a call are laid out.
type Dialect = guest.Dialect

// A variation is the one size of an arg that i386 has otherwise.
type variation struct {
	of            dimension
	narrow, large uint64
}

type dimension uint8

const (
	ofNothing dimension = iota
	ofWidth
	ofCount
	ofCeiling
	ofUnit
	ofHeader
)

// in32 gives i386's width of a field, or its count of what a pointer leads to.
func (a arg) in32(size uint64) arg { return a.byDialect(size, size) }

// byDialect is in32 for what is larger in the later form of a call.
func (a arg) byDialect(narrow, large uint64) arg {
	if a.kind == kindPointer {
		return a.varying(ofCount, narrow, large)
	}
	return a.varying(ofWidth, narrow, large)
}

func (a arg) varying(of dimension, narrow, large uint64) arg {
	a.variation = variation{of, narrow, large}
	return a
}

// word marks a number or a pointer as having the size of a long.
func (a arg) word() arg {
	a.isWord = true
	return a
}

// whole undoes that, for what has 64 bits in any program.
func (a arg) whole() arg {
	a.isWord = false
	return a
}

// ifLarge is an argument that only the later form of a call has.
func ifLarge(a arg) arg { return unused.whereLarge(a) }

// whereLarge gives what the later form of a call has in the place of a.
func (a arg) whereLarge(other arg) arg {
	a.large = &other
	return a
}

// alignment is the padding that takes the next field of x86-64 to a multiple of 8.
var alignment = pad(4).in32(0)

// as32 returns the arg of one of i386's dialects.
func (a arg) as32(d Dialect) arg {
	if a.large != nil && d == guest.Large {
		a = *a.large
	}
	if a.count.narrow = true; a.isWord {
		a.width, a.mask = guest.I386.WordSize, a.mask&integer.mask
	}
	if a.shape != nil {
		if a.shape = a.shape.as32(d); a.content == contentStructures {
			a.unit = a.shape.size
		}
	}
	size := a.variation.narrow
	if d == guest.Large {
		size = a.variation.large
	}
	switch a.variation.of {
	case ofWidth:
		a.width, a.mask = size, a.mask&(1<<(8*size)-1)
	case ofCount:
		a.count.base = size
	case ofCeiling:
		a.count.ceiling = size
	case ofUnit:
		a.unit = size
	case ofHeader:
		a.header = size
	}
	return a
}

func (s *shape) as32(d Dialect) *shape {
	narrowed := structure(argsIn(d, s.fields)...)
	narrowed.origin = s
	return narrowed
}

func argsIn(d Dialect, args []arg) []arg {
	if d == guest.Native {
		return args
	}
	args = slices.Clone(args)
	for i := range args {
		args[i] = args[i].as32(d)
	}
	return args
}

// dialects is a set of them.
type dialects uint8

const (
	ofAMD64 dialects = 1 << guest.Native
	ofLarge dialects = 1 << guest.Large
	ofI386           = 1<<guest.Narrow | ofLarge
)

// onlyFor marks the row of a command that the other dialects lack.
func (r Row) onlyFor(some dialects) Row {
	r.lacking = ^some
	return r
}

// numbered32 gives i386's value of an ioctl, which holds the size of a long.
func (r Row) numbered32(value uint64) Row {
	r.value32 = value
	return r
}

// commandsIn returns those that a dialect has, with its values.
func (s *selector) commandsIn(d Dialect) []command {
	all := slices.DeleteFunc(slices.Clone(s.commands), func(c command) bool { return c.row.lacking&(1<<d) != 0 })
	for i, c := range all {
		if d != guest.Native && c.row.value32 != 0 {
			all[i].value = c.row.value32
		}
	}
	return all
}
