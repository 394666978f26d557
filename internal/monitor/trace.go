package monitor

import (
	"fmt"

	"tandem/internal/calls"
)

// history remembers a set's latest calls, for a report.
type history struct {
	entries [4]struct {
		row    *calls.Row
		first  uint64
		result calls.Result
	}
	count int
}

func (h *history) add(row *calls.Row, first uint64, result calls.Result) {
	entry := &h.entries[h.count%len(h.entries)]
	entry.row, entry.first, entry.result = row, first, result
	h.count++
}

// lines describes the calls, oldest first. What their arguments pointed to has changed by now,
// so only a first argument that is a small number is shown.
func (h *history) lines() (lines []string) {
	for i := max(0, h.count-len(h.entries)); i < h.count; i++ {
		entry, argument := h.entries[i%len(h.entries)], "..."
		if entry.first < 1<<16 {
			argument = fmt.Sprint(entry.first)
		}
		lines = append(lines, fmt.Sprintf("%s(%s) = %s", entry.row.Name, argument, entry.result))
	}
	return lines
}

// trace logs one rendezvous.
func (s *set) trace(event string) {
	if s.m.Trace != nil {
		// The writer keeps its first error for whoever closes it.
		fmt.Fprintf(s.m.Trace, "[%d.%d] %s\n", s.pids[0], s.number, event)
	}
}

// traceEntry describes the current call while its arguments are still as they were checked.
func (s *set) traceEntry() string {
	if s.m.Trace == nil {
		return ""
	}
	return s.row.Format(&s.calls[0])
}

func (s *set) traceResult(entry string, err error) {
	switch {
	case entry == "":
	case err == nil:
		s.trace(entry + " = " + s.result.String())
	default:
		s.trace(entry + " = ?")
	}
}
