package seeds

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"tandem/test/harness"
)

// finishesInEachBuild compiles a C++20 program with each pair of a compiler and a flag.
func finishesInEachBuild(t *testing.T, source string, builds [][]string) {
	for i, build := range builds {
		if harness.Sampled(i) {
			t.Run(strings.Join(build, ""), func(t *testing.T) {
				finishesInParallel(t, harness.Cmd(harness.CompileWith(t, build[0], source, "-std=c++20", build[1])), 100)
			})
		}
	}
}

func TestBarrier(t *testing.T) {
	finishesInEachBuild(t, "testdata/barrier.cc", [][]string{{"g++", "-s"}, {"g++", "-O0"}, {"clang++", "-s"}})
}

func TestAtomicWaits(t *testing.T) {
	finishesInEachBuild(t, "testdata/waits.cc", [][]string{{"g++", "-O0"}, {"g++", "-Og"}, {"g++", "-O2"}, {"clang++", "-O0"}})
}

func TestJoiningWorkersThatAreDone(t *testing.T) {
	finishesInParallel(t, harness.Program(t, "reap_done"), 100)
}

// ranInParallel requires threads that ran in parallel, under full diversity.
func ranInParallel(result harness.Result) {
	report := keepsFull(result).Report()
	result.Require(report.Agent == "secure-woc" && report.Stats.Threads > 1, "it had %d threads under %s", report.Stats.Threads, report.Agent)
}

func matchesInParallel(t *testing.T, command harness.Command, soakRuns int) {
	t.Helper()
	native := command.Native(t).Succeeded()
	harness.Repeat(t, soakRuns, func(t *testing.T) { ranInParallel(command.Run(t).Matches(native)) })
}

// finishesInParallel is for a program that checks itself, and whose output depends on the schedule.
func finishesInParallel(t *testing.T, command harness.Command, soakRuns int) {
	t.Helper()
	command.Native(t).Finished()
	harness.Repeat(t, soakRuns, func(t *testing.T) { ranInParallel(command.Run(t).Finished()) })
}

func prepare(t *testing.T, dir string, args ...string) {
	t.Helper()
	command := exec.Command(args[0], args[1:]...)
	command.Dir = dir
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
}

func TestRayon(t *testing.T) {
	harness.IgnoresPolicy(t)
	dir := t.TempDir()
	prepare(t, dir, harness.Abs(t, "testdata/build-with-rayon"), harness.Abs(t, "testdata/early_exits.rs"))
	command := harness.Cmd(filepath.Join(dir, "early_exits"))
	command.Env = []string{"RAYON_NUM_THREADS=4"}
	matchesInParallel(t, command, 100)
}

func TestFlagInFrontOfOnce(t *testing.T) {
	harness.IgnoresPolicy(t)
	dir := t.TempDir()
	prepare(t, dir, "/usr/bin/rustc", "-O", "-C", "strip=symbols", "--edition", "2021", harness.Abs(t, "testdata/flag_before_once.rs"))
	matchesInParallel(t, harness.Cmd(filepath.Join(dir, "flag_before_once")), 100)
}

func TestMutoolThreads(t *testing.T) {
	var page strings.Builder
	page.WriteString("%%MediaBox 0 0 300 300\n%%Font F Times-Roman\n")
	for i := range 30 {
		fmt.Fprintf(&page, "0.%02d g %d %d 40 50 re f BT /F %d Tf 10 %d Td (Line %d of a page) Tj ET\n", 3*i, 9*i, 7*i, 8+i%5, 10*i, i)
	}
	dir := t.TempDir()
	source := harness.WriteFile(t, dir, "page", []byte(page.String()))
	prepare(t, dir, "mutool", "create", "-o", "pages.pdf", source, source, source)
	matchesInParallel(t, harness.Cmd("mutool", "draw", "-q", "-T", "3", "-B", "32", "-r", "100", "-F", "pgm", "-o", "-", filepath.Join(dir, "pages.pdf")), 100)
}
