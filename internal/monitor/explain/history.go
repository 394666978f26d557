package explain

import (
	"fmt"

	"tandem/internal/calls"
)

// History remembers a set's latest calls, for a report.
type History struct {
	entries [4]struct {
		row    *calls.Row
		first  uint64
		result calls.Result
	}
	count int
}

// Add notes a call, with its first argument.
func (h *History) Add(row *calls.Row, first uint64, result calls.Result) {
	entry := &h.entries[h.count%len(h.entries)]
	entry.row, entry.first, entry.result = row, first, result
	h.count++
}

// lines describes the calls, oldest first. What their arguments pointed to has changed by now,
// so only a first argument that is a small number is shown.
func (h *History) lines() (lines []string) {
	for i := max(0, h.count-len(h.entries)); i < h.count; i++ {
		entry, argument := h.entries[i%len(h.entries)], "..."
		if entry.first < 1<<16 {
			argument = fmt.Sprint(entry.first)
		}
		lines = append(lines, fmt.Sprintf("%s(%s) = %s", entry.row.Name, argument, entry.result))
	}
	return lines
}
