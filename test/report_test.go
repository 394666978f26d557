package test

import (
	"path/filepath"
	"strings"
	"testing"

	"tandem/test/harness"
)

func TestReportOfCleanRun(t *testing.T) {
	r := harness.Cmd(harness.Compile(t, "testdata/threads/mutex_normal.c")).With("-n", "3").Run(t)
	requireOutcome(t, r, "exited", 0)
	report := r.Report()
	for what, ok := range map[string]bool{
		"version 1":             report.Version == 1,
		"3 replicas":            report.Replicas == 3,
		"agent secure-woc":      report.Agent == "secure-woc",
		"the policy":            report.Policy == harness.Policy(),
		"diversity full":        report.Diversity == "full",
		"an empty weakened":     report.Weakened != nil && len(report.Weakened) == 0,
		"1 process":             report.Stats.Processes == 1,
		"5 threads":             report.Stats.Threads == 5,
		"monitored calls":       report.Stats.CallsMonitored > 0,
		"calls in process":      (report.Stats.CallsInProcess == 0) == (harness.Policy() == "strict"),
		"2 sync ops each round": report.Stats.SyncOps >= 2*4*300,
	} {
		if !ok {
			t.Errorf("want %s in %+v", what, report)
		}
	}
}

func TestAgentIsOffWithOneThread(t *testing.T) {
	r := harness.Program(t, "programs/inherited").Run(t).Succeeded()
	stats := r.Report().Stats
	r.Require(stats.Threads == 1 && stats.SyncOps == 0, "want one thread and no sync ops, got %+v", stats)
}

func TestReportOfDivergence(t *testing.T) {
	r := leak(harness.Compile(t, "testdata/victims/leak.c"), "heap", "write", 0).Run(t)
	d := r.Diverged()
	r.Require(d.Summary != "" && len(d.Replicas) == 2 && d.Replicas[0].Pid > 0 && d.Replicas[0].Pid != d.Replicas[1].Pid,
		"want a summary and each replica's own pid, got %+v", d)
}

func TestTrace(t *testing.T) {
	path := filepath.Join(t.TempDir(), "trace")
	r := harness.Cmd("cat", "/etc/passwd").With("--trace", path).Run(t).Succeeded().Silent()
	trace := harness.ReadFile(t, path)
	rest := trace
	for _, want := range []string{"openat(", "/etc/passwd", "close(", "exit_group("} {
		var found bool
		if _, rest, found = strings.Cut(rest, want); !found {
			t.Fatalf("want %q, after what comes before it, in the trace:\n%s", want, trace)
		}
	}
	lines, calls := strings.Count(trace, "\n"), r.Report().Stats.CallsMonitored
	r.Require(lines >= calls, "the trace has %d lines for %d calls", lines, calls)
}
