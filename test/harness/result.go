package harness

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"
)

// A Status is how a process ended: its exit code, or the result of [KilledBy].
type Status int

// Tandem's own exit codes.
const (
	StatusDiverged      Status = 86
	StatusFailed        Status = 125
	StatusNotExecutable Status = 126
	StatusNotFound      Status = 127

	stillRunning Status = 256
)

// KilledBy returns the status of a process that died of a signal.
func KilledBy(signal syscall.Signal) Status { return -Status(signal) }

func statusOf(state *os.ProcessState) Status {
	if status := state.Sys().(syscall.WaitStatus); status.Signaled() {
		return KilledBy(status.Signal())
	}
	return Status(state.ExitCode())
}

func (s Status) String() string {
	switch {
	case s == stillRunning:
		return "still running"
	case s < 0:
		return fmt.Sprintf("death by signal %d (%v)", int(-s), syscall.Signal(-s))
	}
	return fmt.Sprintf("exit code %d", int(s))
}

// A Report is the JSON report as users read it. It shares no code with the product, so
// that a renamed field fails a test.
type Report struct {
	Version   int               `json:"version"`
	Outcome   string            `json:"outcome"`
	ExitCode  int               `json:"exit_code"`
	Replicas  int               `json:"replicas"`
	Agent     string            `json:"agent"`
	Policy    string            `json:"policy"`
	Diversity string            `json:"diversity"`
	Weakened  []json.RawMessage `json:"weakened"`
	Declined  []string          `json:"declined"`
	Stats     struct {
		Processes      int `json:"processes"`
		Threads        int `json:"threads"`
		CallsMonitored int `json:"calls_monitored"`
		CallsInProcess int `json:"calls_in_process"`
		SyncOps        int `json:"sync_ops"`
	} `json:"stats"`
	Signature string `json:"signature"`
	Crash     *struct {
		Signal   int       `json:"signal"`
		Replicas []Replica `json:"replicas"`
	} `json:"crash"`
	Divergence  *Divergence  `json:"divergence"`
	Divergences []Divergence `json:"divergences"`
}

// A Divergence is the report's account of how the replicas differed.
type Divergence struct {
	Kind    string `json:"kind"`
	Syscall string `json:"syscall"`
	Summary string `json:"summary"`
	File    string `json:"file"`
	Origin  *struct {
		Program string `json:"program"`
		Pid     int    `json:"pid"`
		Syscall string `json:"syscall"`
	} `json:"first_differed"`
	Replicas []Replica `json:"replicas"`
	Trail    *struct {
		Steps []struct {
			Kind string `json:"kind"`
		} `json:"steps"`
		Suspect int `json:"suspect"`
	} `json:"trail"`
}

// A Replica is where one stood at a divergence or a crash.
type Replica struct {
	Pid       int     `json:"pid"`
	Backtrace []Frame `json:"backtrace"`
	Core      string  `json:"core"`
	GDB       string  `json:"gdb"`
}

// A Frame is one call in a backtrace.
type Frame struct {
	Function string `json:"function"`
	Module   string `json:"module"`
	Offset   uint64 `json:"offset"`
	File     string `json:"file"`
	Line     int    `json:"line"`
	Guessed  bool   `json:"guessed"`
}

// A Result is a finished run. Its checks end the test on failure, showing the whole run.
type Result struct {
	Status         Status
	Stdout, Stderr string
	Dir            string // the working folder

	t       testing.TB
	command string
	report  string
}

func (r Result) String() string {
	return fmt.Sprintf("command: %s\nstatus: %v\nstdout: %s\nstderr: %s", r.command, r.Status, excerpt(r.Stdout), excerpt(r.Stderr))
}

// Require ends the test, with the message and the run, unless ok.
func (r Result) Require(ok bool, format string, args ...any) Result {
	r.t.Helper()
	if !ok {
		r.t.Fatalf("%s\n%s", fmt.Sprintf(format, args...), r)
	}
	return r
}

// Ended requires the given status.
func (r Result) Ended(want Status) Result {
	r.t.Helper()
	return r.Require(r.Status == want, "got %v, want %v", r.Status, want)
}

// Succeeded requires exit code 0.
func (r Result) Succeeded() Result {
	r.t.Helper()
	return r.Ended(0)
}

// Printed requires exactly the given standard output.
func (r Result) Printed(want string) Result {
	r.t.Helper()
	if r.Stdout == want {
		return r
	}
	at := 0
	for at < min(len(want), len(r.Stdout)) && want[at] == r.Stdout[at] {
		at++
	}
	return r.Require(false, "stdout differs from byte %d on:\n got %.200q\nwant %.200q", at, r.Stdout[at:], want[at:])
}

// Shows requires each of the texts somewhere in standard output.
func (r Result) Shows(texts ...string) Result {
	r.t.Helper()
	for _, text := range texts {
		r.Require(strings.Contains(r.Stdout, text), "want %q in the output", text)
	}
	return r
}

// Finished requires that a self-checking program succeeded, with "ok" as its last line.
func (r Result) Finished() Result {
	r.t.Helper()
	return r.Succeeded().Require(strings.HasSuffix("\n"+r.Stdout, "\nok\n"), "it did not finish")
}

// Silent requires that nothing was written to standard error.
func (r Result) Silent() Result {
	r.t.Helper()
	return r.Require(r.Stderr == "", "want nothing on stderr")
}

// Said requires a message from tandem that holds each of the words, in any case.
func (r Result) Said(words ...string) Result {
	r.t.Helper()
	r.Require(strings.HasPrefix(r.Stderr, "tandem:"), "want a message that starts with tandem:")
	for _, word := range words {
		r.Require(strings.Contains(strings.ToLower(r.Stderr), strings.ToLower(word)), "want %q in the message", word)
	}
	return r
}

// Matches requires the status and both streams of a native run. Tandem may add only one
// notice for each weakening in its report, one that it has chosen the serial agent, and those of crashes.
func (r Result) Matches(native Result) Result {
	r.t.Helper()
	if Policy() == "strict" && strings.Contains(r.Stderr, "a writable shared mapping") {
		// That policy refuses these by design; the default one runs them.
		return r.Ended(StatusFailed).Said("--policy strict")
	}
	r.Ended(native.Status).Printed(native.Stdout)
	lines := slices.Collect(strings.Lines(crashNotice.ReplaceAllString(r.Stderr, "")))
	own := slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return strings.HasPrefix(line, "tandem:") })
	r.Require(strings.Join(own, "") == native.Stderr, "stderr differs from the native %s", excerpt(native.Stderr))
	notices, weakened := len(lines)-len(own)-min(r.SerialNotices(), 1)-len(r.Report().Declined), len(r.Report().Weakened)
	return r.Require(notices == weakened, "%d notices for %d weakenings", notices, weakened)
}

var crashNotice = regexp.MustCompile(`tandem: .* crashed alike in every replica.*\n(  .*\n)*?  signature: \w+\n`)

// SerialNotices counts the times that tandem has said that it chose the serial agent.
func (r Result) SerialNotices() int {
	return strings.Count(r.Stderr, " runs under the serial agent, as ")
}

// Diverged requires that tandem stopped the run as a divergence, and returns its account.
func (r Result) Diverged() Divergence {
	r.t.Helper()
	report := r.Ended(StatusDiverged).Said("diverged").Report()
	r.Require(report.Outcome == "diverged" && report.ExitCode == int(StatusDiverged) && report.Divergence != nil,
		"the report does not describe a divergence: %+v", report)
	return *report.Divergence
}

// Report reads the report of a run under tandem.
func (r Result) Report() Report {
	r.t.Helper()
	var report Report
	content, err := os.ReadFile(r.report)
	if err == nil {
		err = json.Unmarshal(content, &report)
	}
	r.Require(err == nil, "reading the report: %v", err)
	return report
}

// excerpt shortens a stream for a failure message.
func excerpt(text string) string {
	const edge = 2000
	switch {
	case !utf8.ValidString(text) || strings.ContainsAny(text, "\x00\x1b"):
		return fmt.Sprintf("%d bytes, ending %q", len(text), text[max(0, len(text)-edge/4):])
	case len(text) > 2*edge:
		return fmt.Sprintf("%s\n[%d bytes left out]\n%s", text[:edge], len(text)-2*edge, text[len(text)-edge:])
	}
	return text
}
