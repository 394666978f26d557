// Package runtimes tests programs whose sync ops no scanner can find: true races, JITs and
// language runtimes.
package runtimes

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"tandem/test/harness"
	"tandem/test/workloads"
)

func TestMain(m *testing.M) { harness.Main(m) }

// replay requires that a self-checking, threaded program gets to its end under the given agent.
func replay(t *testing.T, command harness.Command, agent string, soakRuns int) {
	t.Helper()
	command.Native(t).Finished()
	harness.Repeat(t, soakRuns, func(t *testing.T) {
		result := command.Run(t).Finished()
		report := result.Report()
		result.Require(report.Stats.Threads > 1, "it made no thread")
		result.Require(agent == "" || report.Agent == agent, "the agent was %s, want %s", report.Agent, agent)
	})
}

func serially(t *testing.T, source string, flags ...string) harness.Command {
	return harness.Cmd(harness.Compile(t, source, flags...)).With("--agent", "serial")
}

func TestSerialOrdersRaces(t *testing.T) {
	harness.ForEachSource(t, "testdata/races/*.c", func(t *testing.T, source string) {
		replay(t, serially(t, source), "serial", 100)
	})
}

// This is the control: the race is one that the parallel agents cannot order.
func TestRaceDivergesOnAParallelAgent(t *testing.T) {
	harness.Cmd(harness.Compile(t, "testdata/races/lost_updates.c")).CanDiverge(t)
}

func TestSerialOrdersLockFreeQueue(t *testing.T) {
	replay(t, serially(t, "../testdata/lockfree/queue.c"), "serial", 100)
}

func TestSerialRunsThreadedPrograms(t *testing.T) {
	workloads.ForSampledThreaded(t, "../testdata/threads", func(t *testing.T, w workloads.Workload) {
		replay(t, w.With("--agent", "serial"), "serial", 5)
	})
}

func build(t *testing.T, tool string, args ...string) harness.Command {
	t.Helper()
	program := filepath.Join(t.TempDir(), "program")
	command := exec.Command(tool, append([]string{args[0], "-o", program}, args[1:]...)...)
	command.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
	return harness.Cmd(program)
}

func TestGo(t *testing.T) {
	replay(t, build(t, "go", "build", "./testdata/goroutines"), "serial", 100)
}

func TestRust(t *testing.T) {
	replay(t, build(t, "/usr/bin/rustc", "-O", "testdata/channels.rs"), "", 100)
}

func TestNode(t *testing.T) {
	replay(t, harness.Cmd("node", harness.Abs(t, "testdata/events.js")), "serial", 100)
}

func TestPython(t *testing.T) {
	replay(t, harness.Cmd("python3", harness.Abs(t, "testdata/threads.py")), "", 100)
}

func TestJemalloc(t *testing.T) {
	program := harness.Compile(t, "../testdata/threads/malloc.c", "-Wl,--no-as-needed", "-l:libjemalloc.so.2")
	replay(t, harness.Cmd(program), "secure-woc", 100)
}
