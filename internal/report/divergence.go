package report

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// Kind is the way in which replicas parted.
type Kind string

// The kinds.
const (
	Call     Kind = "call"     // they made different calls
	Argument Kind = "argument" // the same call, with different arguments
	Data     Kind = "data"     // the same arguments, pointing to different bytes
	Crash    Kind = "crash"    // not all faulted, or not at the same place
	Sync     Kind = "sync"     // they made different sync ops
	Stall    Kind = "stall"    // one never came to the rendezvous
)

// Divergence explains why the replicas were stopped. Its strings are already escaped.
type Divergence struct {
	Kind     Kind      `json:"kind"`
	Syscall  string    `json:"syscall,omitempty"`
	File     string    `json:"file,omitempty"` // the regular file that would have got different bytes
	Summary  string    `json:"summary"`
	Time     time.Time `json:"time,omitzero"`
	Details  []string  `json:"details,omitempty"`
	Cause    string    `json:"cause,omitempty"`
	Next     string    `json:"next_step,omitempty"`
	Program  string    `json:"program"`
	Thread   int       `json:"thread"` // counted from 1 in its process, in order of creation
	Replicas []Replica `json:"replicas"`
	Before   []string  `json:"last_calls,omitempty"`
	Origin   *Origin   `json:"first_differed,omitempty"`
}

// Origin is a write to a channel inside the run, at which some bytes first differed.
type Origin struct {
	Program string `json:"program"`
	PID     int32  `json:"pid"` // the leader's
	Thread  int    `json:"thread"`
	Syscall string `json:"syscall"`
	Call    string `json:"call"`
	Bytes   string `json:"bytes"`
}

// Replica is where one replica's thread stood.
type Replica struct {
	PID       int32   `json:"pid"`
	TID       int32   `json:"tid"`
	State     string  `json:"state"`
	Backtrace []Frame `json:"backtrace"`
}

// Frame is a place in the program.
type Frame struct {
	Function string `json:"function,omitempty"`
	Module   string `json:"module,omitempty"`
	Offset   uint64 `json:"offset"` // the address in the module's file, or in memory if there is no module
	File     string `json:"file,omitempty"`
	Line     int    `json:"line,omitempty"`
	// Inlined means that the next frame is at the same address, and stands for this one's caller.
	Inlined bool `json:"inlined,omitempty"`
	// Guessed means that the frame was found by searching the stack, and may be left over.
	Guessed bool `json:"guessed,omitempty"`
}

// Place is the frame's source line, or else its module and offset.
func (f Frame) Place() string {
	switch {
	case f.File != "":
		return fmt.Sprintf("%s:%d", f.File, f.Line)
	case f.Module != "":
		return fmt.Sprintf("%s+%#x", f.Module, f.Offset)
	}
	return fmt.Sprintf("%#x", f.Offset)
}

func (f Frame) String() string {
	if f.Function == "" {
		return f.Place()
	}
	return f.Function + " (" + f.Place() + ")"
}

// Error makes a divergence a reason to stop a run.
func (d *Divergence) Error() string { return "replicas diverged: " + d.Summary }

// Text is the explanation for people, without a final newline.
func (d *Divergence) Text() string {
	lines := append([]string{d.Error()}, d.Details...)
	if d.Cause != "" {
		lines = append(lines, d.Cause)
	}
	if o := d.Origin; o != nil {
		lines = append(lines, fmt.Sprintf("bytes from a channel inside the run first differed in %s (pid %d), thread %d, at %s", o.Program, o.PID, o.Thread, o.Call), "  "+o.Bytes)
	}
	for r, replica := range d.Replicas {
		lines = append(lines, fmt.Sprintf("%s, thread %d, replica %d: %s", d.Program, d.Thread, r, replica.State))
		lines = append(lines, backtraceLines(replica.Backtrace)...)
	}
	if len(d.Before) > 0 {
		lines = append(lines, "before that: "+strings.Join(d.Before, ", "))
	}
	if d.Next != "" {
		lines = append(lines, "next: "+d.Next)
	}
	return strings.Join(lines, "\n  ")
}

func backtraceLines(frames []Frame) []string {
	const maxWidth = 40
	width := 0
	for _, frame := range frames {
		width = min(max(width, len(frame.Function)), maxWidth)
	}
	lines := make([]string, len(frames))
	for i, frame := range frames {
		lines[i] = fmt.Sprintf("  #%-*d %-*s %s", len(strconv.Itoa(len(frames)-1)), i, width, frame.Function, frame.Place())
		if frame.Guessed {
			lines[i] += " (a guess)"
		}
	}
	return lines
}

// Escape makes a name from the program safe to print.
func Escape(name string) string {
	if utf8.ValidString(name) && !strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return name
	}
	return strconv.Quote(name)
}

// Printable makes a whole message safe to print. Lines after the first are indented, so that none
// can pass for a message of its own.
func Printable(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Escape(strings.ReplaceAll(line, "\t", "  "))
	}
	return strings.Join(lines, "\n  ")
}
