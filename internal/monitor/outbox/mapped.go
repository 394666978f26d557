package outbox

import (
	"slices"

	"tandem/internal/monitor/task"
	"tandem/internal/tracee"
)

// mappedFiles are those that the run has ever mapped. A write to one shows with no call, so it is never deferred.
type mappedFiles struct {
	known   map[tracee.FileID]bool
	unknown bool // there are others
}

func (m *mappedFiles) mayHave(file tracee.FileID) bool { return m.unknown || m.known[file] }

// BeforeMapping waits until no write to a file does. isKnown is false if the monitor could not look at the file.
func (r *Run) BeforeMapping(own *task.Task, file tracee.FileID, isKnown bool) error {
	const mostKnown = 1 << 16
	switch m := &r.mapped; {
	case !isKnown || len(m.known) == mostKnown:
		m.unknown = true
	case m.known == nil:
		m.known = map[tracee.FileID]bool{file: true}
	default:
		m.known[file] = true
	}
	return own.Poll(func() bool {
		return !slices.ContainsFunc(r.waiting, func(w *Write) bool { return w.File.Kind == tracee.DiskFile && r.mapped.mayHave(w.File.ID) })
	})
}
