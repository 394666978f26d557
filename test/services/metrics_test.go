package services

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"tandem/test/harness"
)

var metricText = regexp.MustCompile(`^# HELP (tandem_\w+) .+\n# TYPE (\w+) (?:counter|gauge)\n(\w+)\{name="my \\"app\\""\} (\d+)\n`)

// readMetrics fails unless the whole file is well formed, as it must be at any moment.
func readMetrics(t *testing.T, path string) map[string]int {
	t.Helper()
	values := map[string]int{}
	for text := harness.ReadFile(t, path); text != "" || len(values) == 0; {
		match := metricText.FindStringSubmatch(text)
		if match == nil || match[1] != match[2] || match[1] != match[3] {
			t.Fatalf("malformed metrics: %q", text)
		}
		values[strings.TrimPrefix(match[1], "tandem_")], _ = strconv.Atoi(match[4])
		text = text[len(match[0]):]
	}
	return values
}

func TestMetrics(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, `my "app".prom`)
	p := startWorkers(t, "--on-divergence", "process", "--metrics", path)
	first, err := os.Open(path)
	harness.Check(t, err)
	defer first.Close()

	p.Send("leak\nleak\n")
	p.Until("the counters of a run that is under way", func() bool {
		live := readMetrics(t, path)
		// The workers that have ended made only a few sync ops.
		return live["running"] == 1 && live["divergences_total"] == 2 && live["sync_ops_total"] > 1000
	})
	r := p.Wait().Ended(masterStatus)

	last, stats := readMetrics(t, path), r.Report().Stats
	for name, want := range map[string]int{
		"running": 0, "replicas": 2, "weakenings": 0, "divergences_total": 2, "processes_total": 4, "threads_total": stats.Threads,
		"calls_monitored_total": stats.CallsMonitored, "calls_in_process_total": stats.CallsInProcess, "sync_ops_total": stats.SyncOps,
	} {
		got, found := last[name]
		r.Require(found && got == want, "want %s %d in %v", name, want, last)
	}
	before, _ := first.Stat()
	after, err := os.Stat(path)
	harness.Check(t, err)
	left, _ := os.ReadDir(dir)
	r.Require(!os.SameFile(before, after) && after.Mode() == 0o644 && len(left) == 1, "want one file, replaced and readable by all; got %v in %v", after.Mode(), left)
}

func TestBadMetricsPathStopsTheRun(t *testing.T) {
	dir := t.TempDir()
	link := filepath.Join(dir, "link")
	harness.Check(t, os.Symlink("elsewhere", link))
	for _, path := range []string{filepath.Join(dir, "missing", "m.prom"), dir, link} {
		harness.Cmd("echo", "ran").With("--metrics", path).Run(t).Ended(harness.StatusFailed).Said("metrics").Printed("")
	}
}

func TestLostMetricsFolderDoesNotStopTheRun(t *testing.T) {
	dir := t.TempDir()
	harness.Cmd("mv", dir, filepath.Join(t.TempDir(), "moved")).With("--metrics", filepath.Join(dir, "m.prom")).Run(t).
		Succeeded().Said("cannot write the metrics")
}
