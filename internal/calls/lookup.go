package calls

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"tandem/internal/guest"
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
	indirect bool // the value is not the argument, but a 32-bit field that it points to
	index    int  // of that field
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

// field selects on a 32-bit field of what the argument points to.
func (s selection) field(index int) selection {
	s.indirect, s.index = true, index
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

// fieldOffset is that of the field on which a row's selector chooses.
func (r *Row) fieldOffset() uint64 {
	if r.selector.index == 0 {
		return 0
	}
	return r.args[len(r.args)-1].shape.offsets[r.selector.index]
}

// selection is the value by which a row's selector chooses.
func (r *Row) selection(c *Call) uint64 {
	register := c.Args[len(r.args)-1]
	if !r.selector.indirect {
		return register & r.selector.mask
	}
	// An unreadable field counts as 0, and the kernel then fails the call.
	value, _ := mem.Load[uint32](c.Mem, mem.Addr(register).Add(r.fieldOffset()))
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

type nodes map[Number]*node

// table is x86-64's. What holds for a call in every dialect is looked up there.
var table = buildTable(guest.Native, subjects...)

var tablesOfI386 = sync.OnceValue(func() (all [guest.Dialects]nodes) {
	for _, d := range guest.I386.Dialects {
		all[d] = buildTable(d, append(slices.Clone(subjects), i386Rows)...)
	}
	return all
})

func tableOf(d Dialect) nodes {
	if d == guest.Native {
		return table
	}
	return tablesOfI386()[d]
}

func buildTable(d Dialect, subjects ...rows) nodes {
	const roughly = 400
	table := make(nodes, roughly)
	for _, subject := range subjects {
		for nr, row := range subject {
			// Most calls have no later form.
			if d != guest.Large || guest.I386.Form(nr, d).Dialect == d {
				table[nr] = buildNode(row.under(&Row{Name: nr.String(), Dialect: d}))
			}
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
	for _, c := range s.commandsIn(row.Dialect) {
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
	n := tableOf(leader.Dialect)[leader.Nr]
	if n == nil {
		return unknownCall(leader.Nr).under(&Row{Name: leader.Nr.String(), Dialect: leader.Dialect})
	}
	for n.selector != nil {
		value := n.selection(leader)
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

// Rows returns every row that Lookup can return for a known call and command of x86-64, in order of
// call number.
func Rows() (all []*Row) {
	for _, route := range Routes(guest.AMD64) {
		all = append(all, route.Row)
	}
	return all
}

// formsOf returns each number by which an ABI asks for a call of the table, in order.
func formsOf(abi *guest.ABI) (all []guest.Form) {
	for number := range uint32(NumberLimit) {
		if form := abi.Asked(number); tableOf(form.Dialect)[form.Nr] != nil {
			all = append(all, form)
		}
	}
	return all
}

// NumberLimit is above all of those.
const NumberLimit = 512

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
