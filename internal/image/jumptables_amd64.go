package image

import (
	"slices"

	"tandem/internal/x86"
)

// offsetSize is the width of an entry in a relative jump table, but for the large code model.
const offsetSize = 4

// readJumpTables admits the targets of relative jump tables, and marks as unbounded each function
// with an indirect jump that no table explains.
func (s *survey) readJumpTables() {
	var unbounded []int
	for i := range s.notes {
		n := &s.notes[i]
		slices.Sort(n.taken)
		slices.Sort(n.parts)
		n.taken, n.parts = slices.Compact(n.taken), slices.Compact(n.parts)
		if !s.boundJumps(i) || !s.work.Spend(0) {
			unbounded = append(append(unbounded, i), n.parts...)
		}
	}
	for _, i := range unbounded {
		s.notes[i].unbounded = true
	}
}

// boundJumps reads the tables that a function refers to, and reports whether they explain its jumps.
func (s *survey) boundJumps(i int) bool {
	n := &s.notes[i]
	if s.others != nil && !n.indirect {
		return true
	}
	var labels []Vaddr
	var hasSwitch bool
	for _, at := range n.taken {
		// A switch's table holds offsets from itself.
		if !s.isStart(at) {
			hasSwitch = s.readTables(at, at, offsetSize, s.f.word) || hasSwitch
		}
		if s.isLabel(i, at) {
			labels = append(labels, at)
		}
	}
	if n.indirect && s.f.mode == x86.Bits32 {
		for _, table := range slices.Concat(n.tables, n.taken) {
			hasSwitch = s.readTables(table, s.f.offsetTable(), offsetSize) || hasSwitch
		}
	}
	if !n.indirect || len(labels) == 0 {
		return hasSwitch || !n.computed
	}
	// A computed goto may add an offset to a label's address: &&base + table[i]. The two are
	// often loaded far from the jump, so every pairing is tried.
	var hasGoto bool
	for _, base := range labels {
		for _, table := range n.taken {
			if !s.work.Spend(1) {
				return false
			}
			if !s.isStart(table) {
				hasGoto = s.readTables(table, base, 1, 2, offsetSize, s.f.word) || hasGoto
			}
		}
	}
	return hasGoto
}

// isLabel reports whether at is an instruction within function i or a part of it, other than its first.
func (s *survey) isLabel(i int, at Vaddr) bool {
	if !s.starts.has(at) || at == s.functions[i].Start {
		return false
	}
	other, ok := holding(s.functions, at)
	_, isPart := slices.BinarySearch(s.notes[i].parts, other)
	return ok && (other == i || isPart)
}

// readTables reads a table with entries of each size, and reports whether it is convincing. One
// plausible offset, or a few narrow ones, happen by chance.
func (s *survey) readTables(table, base Vaddr, sizes ...uint64) bool {
	var convincing bool
	for _, size := range sizes {
		if s.readTable(table, base, size) > 1 && size >= offsetSize {
			convincing = true
		}
	}
	return convincing
}

// readTable admits base plus each signed offset in a table, and returns how often the offset
// changed. Nothing gives a table's length, so it reads on until an entry is impossible.
func (s *survey) readTable(table, base Vaddr, size uint64) int {
	var changes int
	var previous int64
	unused := 64 - 8*size
	for c := s.f.cursorAt(table); s.work.Spend(1); {
		offset := int64(c.fixed(size)<<unused) >> unused
		if c.failed || !s.admit(base+Vaddr(offset)) {
			break
		}
		if offset != previous {
			changes++
		}
		previous = offset
	}
	return changes
}
