package report

import (
	"slices"
	"strings"
)

// Trail is the way by which the bytes that differ came into a call's buffer.
type Trail struct {
	// Steps begins with the call, and goes back in time.
	Steps []Step `json:"steps"`
	// Suspect is the index of the step that is likeliest to be at fault.
	Suspect int `json:"suspect"`
	// End says why the bytes were followed no further, unless the last step does.
	End string `json:"end,omitempty"`
}

// Step is something that a thread did with those bytes.
type Step struct {
	Kind      StepKind  `json:"kind"`
	Backtrace Backtrace `json:"backtrace"`
}

// StepKind says what it did.
type StepKind string

// The kinds of step.
const (
	Passed    StepKind = "passed"    // gave them to the system call
	Copied    StepKind = "copied"    // from other memory
	Made      StepKind = "made"      // had the runtime make them from a value, as printf does
	Stored    StepKind = "stored"    // from a register
	Allocator StepKind = "allocator" // had the allocator write them
	LeftOver  StepKind = "left-over" // wrote them to the stack, in a call that had returned by the next step
)

var stepWords = map[StepKind]string{
	Passed:    "passed to the kernel by",
	Copied:    "copied by",
	Made:      "written by",
	Stored:    "first stored by",
	Allocator: "left by the allocator, so the memory was freed, never initialised, or beyond a block's end",
	LeftOver:  "left on the stack by a call that had returned, so a variable was never initialised",
}

// Text is the account for people, without a final newline.
func (t *Trail) Text() string {
	headline := "no code of the program's own was found to handle the bytes that differ"
	if own := t.Steps[t.Suspect].Backtrace.Own(); len(own) > 0 {
		headline = "the bytes that differ were put in the buffer by " + own[0].String()
	}
	lines := []string{headline}
	for i, step := range t.Steps {
		if i == 0 {
			lines = append(lines, "they were "+stepWords[step.Kind]+":")
		} else {
			lines = append(lines, "before that, "+stepWords[step.Kind]+":")
		}
		lines = append(lines, step.shown().lines()...)
	}
	if t.End != "" {
		lines = append(lines, t.End)
	}
	return strings.Join(lines, "\n  ")
}

// shown leaves out the runtime's frames, but for the function that the program called.
func (s Step) shown() Backtrace {
	own, callees := s.Backtrace.Own(), s.Backtrace.Callees()
	if len(own) == 0 {
		return s.Backtrace
	}
	return slices.Concat(callees[max(0, len(callees)-1):], own)
}
