// Package metrics keeps a run's counters in a file, in Prometheus's text format.
package metrics

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"tandem/internal/report"
)

// File is replaced as a whole at each update, so that a reader never sees half of one.
type File struct {
	path    string
	started time.Time
	pending chan string
	written chan struct{} // closed once nothing more is being written
}

// Create writes the counters of a run that is about to start. If later updates fail, which must
// not stop a service, warn hears of the first in each series.
func Create(path string, r *report.Report, warn func(error)) (*File, error) {
	// A rename would replace a device such as /dev/null, or a link such as /dev/stdout.
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("cannot write the metrics: %s is not a regular file", report.Escape(path))
	}
	f := &File{path: path, started: time.Now(), pending: make(chan string, 1), written: make(chan struct{})}
	if err := f.replace(f.text(r, true)); err != nil {
		return nil, err
	}
	go f.keepWriting(warn)
	return f, nil
}

// Update has the file rewritten. It never waits for the disk: an update that finds another still
// waiting is dropped.
func (f *File) Update(r *report.Report) {
	select {
	case f.pending <- f.text(r, true):
	default:
	}
}

// Close writes the counters of the run that has ended.
func (f *File) Close(r *report.Report) error {
	close(f.pending)
	<-f.written
	return f.replace(f.text(r, false))
}

func (f *File) keepWriting(warn func(error)) {
	defer close(f.written)
	failing := false
	for text := range f.pending {
		err := f.replace(text)
		if err != nil && !failing {
			warn(err)
		}
		failing = err != nil
	}
}

func (f *File) replace(text string) error {
	// The collector reads only names that end in .prom.
	next, err := os.CreateTemp(filepath.Dir(f.path), ".tandem-*.tmp")
	if err == nil {
		_, err = next.WriteString(text)
		// The collector is another user, and counters hold none of the program's data.
		if err = errors.Join(err, next.Chmod(0o644), next.Close()); err == nil {
			err = os.Rename(next.Name(), f.path)
		}
		if err != nil {
			os.Remove(next.Name())
		}
	}
	if err != nil {
		return fmt.Errorf("cannot write the metrics: %w", err)
	}
	return nil
}

type kind string

const (
	counter kind = "counter"
	gauge   kind = "gauge"
)

var escapeLabel = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`).Replace

func (f *File) text(r *report.Report, running bool) string {
	// The collector rejects a series that is in two files, so each file labels its own.
	label := escapeLabel(strings.ToValidUTF8(strings.TrimSuffix(filepath.Base(f.path), ".prom"), "?"))
	var text strings.Builder
	add := func(name string, k kind, value uint64, help string) {
		fmt.Fprintf(&text, "# HELP tandem_%[1]s %[2]s\n# TYPE tandem_%[1]s %[3]s\ntandem_%[1]s{name=\"%[4]s\"} %[5]d\n", name, help, k, label, value)
	}
	var up uint64
	if running {
		up = 1
	}
	add("running", gauge, up, "1 until the run has ended.")
	add("start_time_seconds", gauge, uint64(f.started.Unix()), "When the run began, since the Unix epoch.")
	add("replicas", gauge, uint64(r.Replicas), "Replicas of each process.")
	add("weakenings", gauge, uint64(len(r.Weakened)), "Shortfalls in the protection.")
	add("divergences_total", counter, uint64(r.DivergenceCount()), "Divergences.")
	add("processes_total", counter, r.Stats.Processes, "Processes started.")
	add("threads_total", counter, r.Stats.Threads, "Threads started.")
	add("calls_monitored_total", counter, r.Stats.CallsMonitored, "System calls that the monitor checked.")
	add("calls_in_process_total", counter, r.Stats.CallsInProcess, "System calls that were left to the replicas.")
	add("sync_ops_total", counter, r.Stats.SyncOps, "Sync ops that were ordered.")
	return text.String()
}
