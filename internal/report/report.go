// Package report says how a run ended: as JSON for programs, and as text for people.
package report

import (
	"encoding/json"
	"io"

	"golang.org/x/sys/unix"
)

// Version is the version of the JSON format. Fields may be added without changing it.
const Version = 1

// Outcome is how a run ended.
type Outcome string

// The outcomes.
const (
	Exited      Outcome = "exited"
	Signaled    Outcome = "signaled"
	Diverged    Outcome = "diverged"
	Unsupported Outcome = "unsupported"
	Failed      Outcome = "error"
)

// Status is an exit status.
type Status int

// The statuses that are tandem's own.
const (
	StatusDiverged      Status = 86
	StatusFailed        Status = 125
	StatusNotExecutable Status = 126
	StatusNotFound      Status = 127
	// StatusSignaled plus a signal's number is how a shell shows a death by that signal.
	StatusSignaled Status = 128
)

// Report describes one run.
type Report struct {
	Version   int         `json:"version"`
	Outcome   Outcome     `json:"outcome"`
	ExitCode  Status      `json:"exit_code"`
	Signal    unix.Signal `json:"signal,omitempty"`
	Message   string      `json:"message,omitempty"` // why the outcome is unsupported or error
	Replicas  int         `json:"replicas"`
	Agent     string      `json:"agent"`
	Policy    string      `json:"policy"`
	Diversity string      `json:"diversity"`
	Weakened  []string    `json:"weakened"`
	Declined  []string    `json:"declined,omitempty"` // requests that got an error in place of running
	Stats     Stats       `json:"stats"`

	// Signature is that of the divergence, or else of the crash.
	Signature Signature `json:"signature,omitempty"`
	// Crash is the latest.
	Crash *Crashed `json:"crash,omitempty"`
	// Divergence is the latest. Divergences lists them all, in a run that can outlive one.
	Divergence  *Divergence   `json:"divergence,omitempty"`
	Divergences []*Divergence `json:"divergences,omitempty"`
}

// Stats counts what the program did, once for all replicas.
type Stats struct {
	Processes      uint64 `json:"processes"`
	Threads        uint64 `json:"threads"`
	CallsMonitored uint64 `json:"calls_monitored"`
	CallsInProcess uint64 `json:"calls_in_process"`
	SyncOps        uint64 `json:"sync_ops"`
}

// WriteJSON writes the report in its stored form.
func (r *Report) WriteJSON(w io.Writer) error {
	stored := *r
	stored.Version = Version
	if stored.Weakened == nil {
		stored.Weakened = []string{}
	}
	if r.Divergence != nil {
		stored.Signature = r.Divergence.Signature
	} else if r.Crash != nil {
		stored.Signature = r.Crash.Signature
	}
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(stored)
}

// Fail marks the run as one that tandem itself could not see through.
func (r *Report) Fail(err error) {
	r.Outcome, r.ExitCode, r.Signal, r.Message = Failed, StatusFailed, 0, err.Error()
}
