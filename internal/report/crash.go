package report

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Crashed describes a process whose replicas have all crashed alike. Its strings are already escaped.
type Crashed struct {
	Signal    unix.Signal `json:"signal"`
	Summary   string      `json:"summary"`
	Signature Signature   `json:"signature"`
	Program   string      `json:"program"`
	Thread    int         `json:"thread"`
	Replicas  []Replica   `json:"replicas"`
}

// Text is the notice for people, without a final newline.
func (c *Crashed) Text() string {
	headline := fmt.Sprintf("%s crashed alike in every replica: thread %d %s", c.Program, c.Thread, c.Summary)
	lines := slices.Concat([]string{headline}, c.Replicas[0].Backtrace.lines(), gdbLines(c.Replicas), []string{"signature: " + string(c.Signature)})
	return strings.Join(lines, "\n  ")
}
