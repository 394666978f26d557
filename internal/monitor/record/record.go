// Package record keeps what a run tells its user as it goes: the report with its weakenings and
// counts, the trace, and refusals.
package record

import (
	"bufio"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"tandem/internal/report"
	"tandem/internal/tracee"
)

// Record is that of one run.
type Record struct {
	Report      report.Report
	NoWeakening bool
	Notice      func(string)  // announces each weakening
	Warn        func(string)  // gives any other notice
	Trace       *bufio.Writer // may be nil

	crashes []report.Signature // that have been announced
	warned  string
}

// Unsupported is something that the program did and that tandem cannot replicate safely.
type Unsupported string

func (u Unsupported) Error() string { return string(u) }

// Weaken announces a shortfall in protection, once, or refuses it.
func (r *Record) Weaken(shortfall string) error {
	if r.NoWeakening {
		return Unsupported("refused by --no-weakening: " + shortfall)
	}
	if !slices.Contains(r.Report.Weakened, shortfall) {
		r.Report.Weakened = append(r.Report.Weakened, shortfall)
		r.Notice(shortfall)
	}
	return nil
}

// WarnOnce gives a notice, unless it was the last such.
func (r *Record) WarnOnce(notice string) {
	if notice != r.warned {
		r.warned = notice
		r.Warn(notice)
	}
}

// mostDeclined keeps a program that tries every request from filling the log.
const mostDeclined = 16

// Decline announces, once, that a request does not run and gets an error.
func (r *Record) Decline(request string, errno unix.Errno, why string) {
	notice := fmt.Sprintf("%s gets %s and does not run: %s", request, unix.ErrnoName(errno), why)
	if len(r.Report.Declined) == mostDeclined || slices.Contains(r.Report.Declined, notice) {
		return
	}
	r.Report.Declined = append(r.Report.Declined, notice)
	if len(r.Report.Declined) == mostDeclined {
		notice += "; further such requests go unannounced"
	}
	r.Warn(notice)
}

// mostCrashes does the same for one whose children crash at many places.
const mostCrashes = 16

// Crash announces a process whose replicas have crashed alike, once for each signature.
func (r *Record) Crash(c *report.Crashed) {
	r.Report.Crash = c
	if len(r.crashes) < mostCrashes && !slices.Contains(r.crashes, c.Signature) {
		r.crashes = append(r.crashes, c.Signature)
		r.Warn(c.Text())
	}
}

// Log adds a line to the trace, for the thread with this number in a process.
func (r *Record) Log(process tracee.TID, thread int, event string) {
	if r.Trace != nil {
		// The writer keeps its first error for whoever closes it.
		fmt.Fprintf(r.Trace, "[%d.%d] %s\n", process, thread, event)
	}
}
