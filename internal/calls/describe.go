package calls

import (
	"slices"

	"tandem/internal/guest"
)

// A Param describes a register or a field, for a program that makes up calls.
type Param struct {
	Meaning Meaning
	Width   uint64 // in a structure
	Mask    uint64 // the bits that the kernel reads

	// For a pointer:
	Read, Written bool
	Fields        []Param // of each element, or of the header if there is one
	Header, Unit  uint64  // bytes before the elements, and in each
	Count         uint64  // of elements, unless a sibling gives that
	CountFrom     int     // that sibling, or -1
}

// Meaning is what a Param stands for.
type Meaning uint8

// The meanings.
const (
	Ignored Meaning = iota
	Integer
	Length
	Descriptor
	Folder // a descriptor, or AT_FDCWD
	SignalNumber
	MemoryAddress
	Bytes // inside a structure
	Pointer
	PathName
	Name
	SocketAddress
)

// Params describes a row's registers.
func (r *Row) Params() []Param { return paramsOf(r.args) }

func paramsOf(args []arg) (all []Param) {
	for _, a := range args {
		p := Param{Meaning: a.meaning(), Width: a.width, Mask: a.mask, Read: a.read, Written: a.written != 0,
			Header: a.header, Unit: a.unit, Count: a.count.base, CountFrom: -1}
		if a.count.source != sourceNone {
			p.CountFrom = a.count.sibling
		}
		if a.shape != nil {
			p.Fields = paramsOf(a.shape.fields)
		}
		all = append(all, p)
	}
	return all
}

func (a *arg) meaning() Meaning {
	switch {
	case a.kind == kindUnused:
		return Ignored
	case a.kind == kindAddress:
		return MemoryAddress
	case a.content == contentSockaddr || a.content == contentPeer:
		return SocketAddress
	case a.notation == asPath:
		return PathName
	case a.content == contentText:
		return Name
	case a.kind == kindPointer:
		return Pointer
	case a.kind == kindInline:
		return Bytes
	}
	if meaning, ok := map[notation]Meaning{asLength: Length, asDescriptor: Descriptor, asDirectory: Folder, asSignal: SignalNumber}[a.notation]; ok {
		return meaning
	}
	return Integer
}

// A Choice is a value that a call must have to be of some row.
type Choice struct {
	Register    int
	Indirect    bool // the value is in the 32 bits that lie at Offset from where the register points
	Offset      uint64
	Mask, Value uint64
}

// A Route leads to a row. One for "any other" command lacks the last choice.
type Route struct {
	guest.Form
	Row     *Row
	Choices []Choice
}

// Routes returns one to each row that an ABI has.
func Routes(abi *guest.ABI) (all []Route) {
	for _, form := range formsOf(abi) {
		all = tableOf(form.Dialect)[form.Nr].appendRoutes(all, Route{Form: form})
	}
	return all
}

func (n *node) appendRoutes(all []Route, soFar Route) []Route {
	s := n.selector
	if s == nil {
		soFar.Row = n.Row
		return append(all, soFar)
	}
	b := n.branches()
	for _, c := range s.commandsIn(n.Dialect) {
		choices := append(slices.Clone(soFar.Choices), Choice{len(n.args) - 1, s.indirect, n.fieldOffset(), s.mask, c.value})
		all = b.commands[c.value].appendRoutes(all, Route{Form: soFar.Form, Choices: choices})
	}
	if b.fallback != nil {
		all = b.fallback.appendRoutes(all, soFar)
	}
	return all
}
