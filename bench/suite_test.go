package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tandem/bench/results"
)

func testLab(t *testing.T) lab {
	l, err := newLab(t.Context(), "..", t.TempDir(), "true")
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestBadRunsNeverCountAndOthersGoOn(t *testing.T) {
	result := experiment{rounds: 3, scale: 0.001, setup: func(l lab) (contest, error) {
		j, _, err := pipelineKernel(l, tableWorkers)
		if err != nil {
			return contest{}, err
		}
		wrapped := func(script string) probe { return j.timed(way{1, []string{"sh", "-c", script, "sh"}}) }
		return contest{contenders: []contender{
			{"floor", j.timed(floor(2))},
			{"faithful", wrapped(`"$@"`)},
			{"wrong output", wrapped(`"$@"; echo`)},
			{"wrong status", wrapped(`"$@"; exit 86`)},
			{"fails later", wrapped(`mkdir once && "$@"`)},
		}}, nil
	}}.measure(testLab(t))

	for name, want := range map[string]int{"floor": 3, "faithful": 3, "wrong output": 0, "wrong status": 0, "fails later": 0} {
		if got := result.Series[name]; len(got.Values) != want || (got.Error == "") != (want > 0) {
			t.Errorf("%s: got %+v, want %d values; the result is %+v", name, got, want, result)
		}
	}
}

// The stand-in for tandem notes whether it finds a site cache, and leaves one.
func TestEveryFirstRunFindsAnEmptyCache(t *testing.T) {
	l := testLab(t)
	l.tandem = filepath.Join(l.dir, "stand-in")
	const script = `#!/bin/sh
if mkdir "$XDG_CACHE_HOME" 2>/dev/null; then echo empty; else echo warm; fi >>runs
shift 3
exec "$@"
`
	if err := os.WriteFile(l.tandem, []byte(script), 0o755); err != nil {
		t.Fatal(err)
	}
	result := experiment{rounds: 2, scale: 0.001, setup: firstRun(dedupKernel)}.measure(l)
	runs, _ := os.ReadFile(filepath.Join(l.dir, "runs"))
	if want := "empty\n" + "warm\nempty\n" + "empty\nwarm\n"; string(runs) != want || result.Failure() != "" {
		t.Errorf("got %+v and the runs:\n%swant:\n%s", result, runs, want)
	}
}

func TestEveryProgramCompiles(t *testing.T) {
	l := testLab(t)
	sources, _ := filepath.Glob(filepath.Join(l.sources, "*.c"))
	if len(sources) == 0 {
		t.Fatal("no sources")
	}
	for _, source := range sources {
		if _, err := l.compile(strings.TrimSuffix(filepath.Base(source), ".c")); err != nil {
			t.Error(err)
		}
	}
}

func measured(baseline, tandem []float64) results.Result {
	return results.Result{Scale: 1, Series: map[string]results.Series{baselineName: {Values: baseline}, tandemName: {Values: tandem}}}
}

func requireLines(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

func TestTableJudgesTheMedianOfPairs(t *testing.T) {
	file := results.File{"memory/base": measured([]float64{2}, []float64{1234})}
	for _, r := range parallelRows {
		file[r.name] = measured([]float64{1, 2, 4}, []float64{3, 2.4, 4})
	}
	requireLines(t, table(file),
		"| `xz` | Compress text | 2.00 s, floor | 3.00 s | 1.20 | 1.00 to 3.00 | 3 | 1.4 | met |",
		"mean, rg aside** |  |  | 1.20 | 1.00 to 3.00 | 3 | 1.1 | **missed** |",
		"mean, with rg** |  |  |  |  |  |  | not measured |",
		"| 1,230 MiB | 1,230 to 1,230 | 1 | 30 MiB | **missed** |")

	file["xz"] = results.Result{Error: "diverged"}
	requireLines(t, table(file), "`xz` failed: diverged", "mean, rg aside** |  |  |  |  |  | 1.1 | **failed** |")
}

func TestPublishingReplacesOnlyTheTable(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "performance.md")
	if err := writeFile(path, []byte("before\n"+tableStart+"stale\n"+tableEnd+"after\n")); err != nil {
		t.Fatal(err)
	}
	if err := publishTable(results.File{}, dir); err != nil {
		t.Fatal(err)
	}
	page, _ := os.ReadFile(path)
	requireLines(t, string(page), "before\n"+tableStart+"\n"+tableHead, "|\n\n"+tableEnd+"after\n")
}
