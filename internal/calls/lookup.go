package calls

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"tandem/internal/mem"
)

// rows is one subject's part of the table.
type rows map[Number]Row

// A command is one value of the argument that selects among the rows of a call.
type command struct {
	name  string
	value uint64
	row   Row // lists only the arguments that follow those of the selector
}

// A selector chooses a row by the value of the last argument that its own row lists.
type selector struct {
	mask     uint64
	indirect bool   // the value is not the argument, but a 32-bit field that it points to
	offset   uint64 // of that field
	commands []command
	fallback *Row       // for other values
	unknown  unix.Errno // what those get without one
}

// by selects on the last of the given arguments, which all the commands share.
func by(shared ...arg) selection {
	return selection{shared, selector{mask: shared[len(shared)-1].mask, unknown: unix.EINVAL}}
}

// byBits selects once more on the argument that has led to it.
func byBits(mask uint64) selection {
	return selection{selector: selector{mask: mask, unknown: unix.EINVAL}}
}

// A selection is a selector in the making.
type selection struct {
	shared []arg
	selector
}

// bits selects on only some bits of the argument.
func (s selection) bits(mask uint64) selection {
	s.mask = mask
	return s
}

// field selects on the 32 bits that lie at an offset from where the argument points.
func (s selection) field(offset uint64) selection {
	s.indirect, s.offset = true, offset
	return s
}

// unknownGives names the kernel's error for a command that it lacks, if that is not EINVAL.
func (s selection) unknownGives(errno unix.Errno) selection {
	s.unknown = errno
	return s
}

func (s selection) otherwise(row Row) selection {
	s.fallback = &row
	return s
}

func (s selection) among(lists ...[]command) Row {
	s.commands = slices.Concat(lists...)
	return Row{args: s.shared, selector: &s.selector}
}

func (s *selector) valueIn(m mem.Memory, register uint64) uint64 {
	if !s.indirect {
		return register & s.mask
	}
	// An unreadable field counts as 0, and the kernel then fails the call.
	value, _ := mem.Load[uint32](m, mem.Addr(register).Add(s.offset))
	return uint64(value)
}

// A node is a completed row, with the rows that its selector leads to.
type node struct {
	*Row
	// branches is built when first needed: a program uses few of the hundreds of commands.
	branches func() branches
}

type branches struct {
	commands map[uint64]*node
	fallback *node
}

var table = buildTable()

func buildTable() map[Number]*node {
	const roughly = 400
	table := make(map[Number]*node, roughly)
	for _, subject := range subjects {
		for nr, row := range subject {
			table[nr] = buildNode(row.under(&Row{Name: nr.String()}))
		}
	}
	return table
}

func buildNode(row *Row) *node {
	n := &node{Row: row}
	if row.selector != nil {
		n.branches = sync.OnceValue(func() branches { return buildBranches(row) })
	}
	return n
}

func buildBranches(row *Row) branches {
	s := row.selector
	b := branches{commands: make(map[uint64]*node, len(s.commands))}
	for _, c := range s.commands {
		child := c.row.under(row)
		child.Command = strings.TrimSpace(row.Command + " " + c.name)
		child.labels[len(row.args)-1] = c.name
		b.commands[c.value] = buildNode(child)
	}
	if s.fallback != nil {
		b.fallback = buildNode(s.fallback.under(row))
	}
	return b
}

// Lookup returns the row for the leader's call. A call or a command that the table does not know is
// answered as by a kernel that lacks it.
func Lookup(leader *Call) *Row {
	n := table[leader.Nr]
	if n == nil {
		return unknownCall(leader.Nr).under(&Row{Name: leader.Nr.String()})
	}
	for n.selector != nil {
		value := n.selector.valueIn(leader.Mem, leader.Args[len(n.args)-1])
		b := n.branches()
		switch next := b.commands[value]; {
		case next != nil:
			n = next
		case b.fallback != nil:
			n = b.fallback
		default:
			row := declined(n.selector.unknown, unknownReason).under(n.Row)
			row.Command = strings.TrimSpace(fmt.Sprintf("%s %#x", n.Command, n.valueAsked(leader, value)))
			return row
		}
	}
	return n.Row
}

const unknownReason = "tandem does not know it"

func unknownCall(nr Number) Row {
	const x32 = 1 << 30
	if nr&^(x32-1) == x32 {
		return refused(fmt.Sprintf("number %#x is unknown: it belongs to the x32 interface", uint32(nr)))
	}
	return declined(unix.ENOSYS, unknownReason)
}

// valueAsked returns all of a command, of which a selector may have looked at some bits.
func (n *node) valueAsked(leader *Call, selected uint64) uint64 {
	if last := len(n.args) - 1; !n.selector.indirect {
		return leader.Args[last] & n.args[last].mask
	}
	return selected
}

// Rows returns every row that Lookup can return for a known call and command, in order of
// call number.
func Rows() (all []*Row) {
	for _, route := range Routes() {
		all = append(all, route.Row)
	}
	return all
}

func sortedNumbers() []Number { return slices.Sorted(maps.Keys(table)) }

// leadsTo reports whether a row, or any that its selector leads to, is wanted. It builds no branches.
func (r *Row) leadsTo(wanted func(*Row) bool) bool {
	s := r.selector
	if s == nil {
		return wanted(r)
	}
	for i := range s.commands {
		if s.commands[i].row.leadsTo(wanted) {
			return true
		}
	}
	return s.fallback != nil && s.fallback.leadsTo(wanted)
}
