package calls

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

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
	fallback *Row // for other values; without one they are refused
}

// by selects on the last of the given arguments, which all the commands share.
func by(shared ...arg) selection {
	return selection{shared, selector{mask: shared[len(shared)-1].mask}}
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

// Lookup returns the row for the leader's call. A call or a command that the table does
// not know gets a Refused row.
func Lookup(leader *Call) *Row {
	n := table[leader.Nr]
	if n == nil {
		reason := fmt.Sprintf("system call number %d is unknown", uint32(leader.Nr))
		return refused(reason).under(&Row{Name: leader.Nr.String()})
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
			parent := strings.TrimSpace(n.Name + " " + n.Command)
			return refused(fmt.Sprintf("%s command %#x is unknown", parent, value)).under(n.Row)
		}
	}
	return n.Row
}

// Rows returns every row that Lookup can return for a known call and command, in order of
// call number.
func Rows() []*Row {
	var all []*Row
	for _, nr := range slices.Sorted(maps.Keys(table)) {
		all = table[nr].appendRows(all)
	}
	return all
}

func (n *node) appendRows(all []*Row) []*Row {
	if n.selector == nil {
		return append(all, n.Row)
	}
	b := n.branches()
	for _, c := range n.selector.commands {
		all = b.commands[c.value].appendRows(all)
	}
	if b.fallback != nil {
		all = b.fallback.appendRows(all)
	}
	return all
}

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
