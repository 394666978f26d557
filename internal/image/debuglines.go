package image

import (
	"cmp"
	"path"
	"slices"
	"sort"
)

// lineTable is one unit's part of .debug_line.
type lineTable struct {
	unit        *unit
	directories []fileName
	files       []fileName
	spans       []lineSpan // sorted
}

type fileName struct {
	name      value
	directory uint64
}

// lineSpan is a run of instructions that come from one line.
type lineSpan struct {
	Function
	file, line uint32
}

func (t *lineTable) find(at Vaddr) (file string, line int, ok bool) {
	i := sort.Search(len(t.spans), func(i int) bool { return t.spans[i].Start > at }) - 1
	if i < 0 || !t.spans[i].Contains(at) {
		return "", 0, false
	}
	return t.file(t.spans[i].file), int(t.spans[i].line), true
}

// file returns a path as the compiler was given it. Directory 0 is where the compiler ran.
func (t *lineTable) file(index uint32) string {
	if uint64(index) >= uint64(len(t.files)) {
		return ""
	}
	f := t.files[index]
	name := t.unit.text(f.name)
	if name == "" || path.IsAbs(name) || f.directory == 0 || f.directory >= uint64(len(t.directories)) {
		return name
	}
	return path.Join(t.unit.text(t.directories[f.directory].name), name)
}

// lineFormat is what a table's header says about the encoding of its program.
type lineFormat struct {
	codeUnit, lineRange, firstSpecial uint64
	lineBase                          int8
	operandCounts                     []byte // of the opcodes from 1 up to firstSpecial
}

func (u *unit) readLines() lineTable {
	t := lineTable{unit: u}
	if u.lineTable.form == 0 {
		return t
	}
	all := within(u.line, u.lineTable.number)
	program, s := all.unit()
	if s.version >= 5 {
		program.take(2) // the sizes of an address and of a segment
	}
	header := program.take(program.fixed(s.offsetSize))
	format := lineFormat{codeUnit: header.fixed(1)}
	if s.version >= 4 {
		header.take(1) // operations in an instruction
	}
	header.take(1) // whether rows start statements
	format.lineBase, format.lineRange, format.firstSpecial = int8(header.fixed(1)), header.fixed(1), header.fixed(1)
	format.operandCounts = header.take(format.firstSpecial - 1).rest
	if s.version >= 5 {
		t.directories = u.readFileNames(&header, s)
		t.files = u.readFileNames(&header, s)
	} else {
		t.directories = u.readOldFileNames(&header, false)
		t.files = u.readOldFileNames(&header, true)
	}
	if !header.failed && format.lineRange != 0 {
		t.spans = u.runLines(program, format)
	}
	return t
}

// fileCost is the cost of keeping a fileName.
const fileCost = 2 * keepCost

func (u *unit) readFileNames(c *cursor, s shape) []fileName {
	const columnPath, columnDirectory = 1, 2
	columns := make([]struct {
		content uint64
		form    form
	}, c.fixed(1))
	for i := range columns {
		columns[i].content, columns[i].form = c.leb(false), form(c.leb(false))
	}
	var all []fileName
	for n := c.leb(false); n > 0 && len(columns) > 0 && !c.failed && u.work.Spend(fileCost+len(columns)); n-- {
		var f fileName
		for _, column := range columns {
			switch v := c.value(column.form, s); column.content {
			case columnPath:
				f.name = v
			case columnDirectory:
				f.directory = v.number
			}
		}
		all = append(all, f)
	}
	return all
}

// readOldFileNames reads a list from before DWARF 5, which counts from 1.
func (u *unit) readOldFileNames(c *cursor, areFiles bool) []fileName {
	all := []fileName{{}}
	for name := c.text(); len(name) > 0 && u.work.Spend(fileCost); name = c.text() {
		f := fileName{name: value{form: formString, inline: name}}
		if areFiles {
			f.directory, _, _ = c.leb(false), c.leb(false), c.leb(false)
		}
		all = append(all, f)
	}
	return all
}

// The opcodes of a line program that matter here (DW_LNS_*, DW_LNE_*).
const (
	lineExtended     = 0
	lineCopy         = 1
	lineAdvance      = 2
	lineAdvanceLine  = 3
	lineSetFile      = 4
	lineAdvanceConst = 8
	lineAdvanceFixed = 9
	lineLastOpcode   = 255

	lineEndSequence = 1
	lineSetAddress  = 2
)

// lineMachine holds the row that a line program is building, and the one before it.
type lineMachine struct {
	*Debug
	lineFormat
	row, last lineSpan
	discarded bool
	spans     []lineSpan
}

var firstRow = lineSpan{file: 1, line: 1}

func (u *unit) runLines(c cursor, format lineFormat) []lineSpan {
	m := lineMachine{Debug: u.Debug, lineFormat: format, row: firstRow}
	for len(c.rest) > 0 && u.work.Spend(1) {
		m.step(&c)
	}
	slices.SortFunc(m.spans, func(a, b lineSpan) int { return cmp.Compare(a.Start, b.Start) })
	return m.spans
}

func (m *lineMachine) step(c *cursor) {
	switch op := c.fixed(1); {
	case op >= m.firstSpecial:
		m.advance((op - m.firstSpecial) / m.lineRange)
		m.row.line += uint32(m.lineBase) + uint32((op-m.firstSpecial)%m.lineRange)
		m.emit()
	case op == lineExtended:
		m.extended(c.take(c.leb(false)))
	case op == lineCopy:
		m.emit()
	case op == lineAdvance:
		m.advance(c.leb(false))
	case op == lineAdvanceLine:
		m.row.line += uint32(c.leb(true))
	case op == lineSetFile:
		m.row.file = uint32(c.leb(false))
	case op == lineAdvanceConst:
		m.advance((lineLastOpcode - m.firstSpecial) / m.lineRange)
	case op == lineAdvanceFixed:
		m.row.Start += Vaddr(c.fixed(2))
	default:
		for n := m.operandCounts[op-1]; n > 0 && m.work.Spend(1); n-- {
			c.leb(false)
		}
	}
}

func (m *lineMachine) extended(c cursor) {
	switch c.fixed(1) {
	case lineEndSequence:
		m.emit()
		m.row, m.last = firstRow, lineSpan{}
	case lineSetAddress:
		m.row.Start = Vaddr(c.fixed(min(uint64(len(c.rest)), 8)))
		m.discarded = m.row.Start == 0
	}
}

func (m *lineMachine) advance(units uint64) { m.row.Start += Vaddr(units * m.codeUnit) }

// emit ends the span that the last row began.
func (m *lineMachine) emit() {
	span := m.last
	span.End, m.last = m.row.Start, m.row
	if !m.discarded && span.Start != 0 && span.Start < span.End && m.work.Spend(keepCost) {
		m.spans = append(m.spans, span)
	}
}
