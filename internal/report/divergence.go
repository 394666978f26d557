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
	Kind      Kind      `json:"kind"`
	Syscall   string    `json:"syscall,omitempty"`
	File      string    `json:"file,omitempty"` // the regular file that would have got different bytes
	Summary   string    `json:"summary"`
	Signature Signature `json:"signature,omitempty"`
	Time      time.Time `json:"time,omitzero"`
	Details   []string  `json:"details,omitempty"`
	Cause     string    `json:"cause,omitempty"`
	Next      string    `json:"next_step,omitempty"`
	Program   string    `json:"program"`
	Thread    int       `json:"thread"` // counted from 1 in its process, in order of creation
	Replicas  []Replica `json:"replicas"`
	Before    []string  `json:"last_calls,omitempty"`
	Origin    *Origin   `json:"first_differed,omitempty"`
	Trail     *Trail    `json:"trail,omitempty"`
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
	PID       int32     `json:"pid"`
	TID       int32     `json:"tid"`
	State     string    `json:"state"`
	Backtrace Backtrace `json:"backtrace"`
	Core      string    `json:"core,omitempty"` // its path
	GDB       string    `json:"gdb,omitempty"`  // the shell command that opens it
}

// gdbLines gives the commands that open the replicas' cores.
func gdbLines(replicas []Replica) (lines []string) {
	for r, replica := range replicas {
		if replica.GDB != "" {
			lines = append(lines, fmt.Sprintf("core of replica %d: %s", r, replica.GDB))
		}
	}
	return lines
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
		lines = append(lines, replica.Backtrace.lines()...)
	}
	if len(d.Before) > 0 {
		lines = append(lines, "before that: "+strings.Join(d.Before, ", "))
	}
	lines = append(lines, gdbLines(d.Replicas)...)
	if d.Signature != "" {
		lines = append(lines, "signature: "+string(d.Signature))
	}
	if d.Next != "" {
		lines = append(lines, "next: "+d.Next)
	}
	return strings.Join(lines, "\n  ")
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
