// Package workloads holds the threaded programs that several test packages run.
package workloads

import (
	"path/filepath"
	"strings"
	"testing"

	"tandem/test/harness"
)

// A Workload is a command, and a check of what any run of it must do.
type Workload struct {
	harness.Command
	Check func(harness.Result) harness.Result
}

// Replay requires a run with those flags to pass, with that agent ordering the sync ops of several threads.
func (w Workload) Replay(t *testing.T, agent string, soakRuns int, flags ...string) {
	t.Helper()
	harness.Repeat(t, soakRuns, func(t *testing.T) {
		r := w.Check(w.With(flags...).Run(t))
		report := r.Report()
		r.Require(report.Agent == agent && report.Stats.Threads > 1 && report.Stats.SyncOps > 0,
			"want sync ops of several threads replayed by %s, got %+v", agent, report)
	})
}

// Finished is [harness.Result.Finished] for a run that must also be silent.
func Finished(r harness.Result) harness.Result { return r.Finished().Silent() }

// ForEachThreaded runs a subtest for each program in a folder like test/testdata/threads, whose
// output depends on the schedule.
func ForEachThreaded(t *testing.T, dir string, test func(*testing.T, Workload)) {
	harness.ForEachSource(t, dir+"/*.c*", func(t *testing.T, source string) { test(t, threaded(t, source)) })
}

// ForSampledThreaded is [ForEachThreaded] for the programs that [harness.Sampled] picks.
func ForSampledThreaded(t *testing.T, dir string, test func(*testing.T, Workload)) {
	harness.ForSampledSources(t, dir+"/*.c*", func(t *testing.T, source string) { test(t, threaded(t, source)) })
}

func threaded(t *testing.T, source string) Workload {
	var flags []string
	if strings.HasPrefix(filepath.Base(source), "omp_") {
		flags = []string{"-fopenmp"}
	}
	return Workload{harness.Cmd(harness.Compile(t, source, flags...)), Finished}
}
