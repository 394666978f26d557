package faults

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tandem/test/harness"
)

// finishes requires that a program whose output depends on the schedule gets to its end.
func finishes(t *testing.T, command harness.Command) {
	t.Helper()
	command.Native(t).Finished()
	harness.Repeat(t, 100, func(t *testing.T) { command.Run(t).Finished() })
}

func TestLoopIsStoppedAtOneTurn(t *testing.T) {
	for i, loop := range []string{"in_register", "in_memory", "in_vector", "from_high", "saving_flags", "repeating", "recycling", "in_x87"} {
		if !harness.Sampled(i) {
			continue
		}
		t.Run(loop+"/thread", func(t *testing.T) {
			replicas := []string{"2", "3"}[i%2]
			finishes(t, program(t, "computing", loop, "thread").With("--agent", "serial", "-n", replicas))
		})
		t.Run(loop+"/signal", func(t *testing.T) { finishes(t, program(t, "computing", loop, "signal")) })
	}
}

func TestGoLoopIsPreempted(t *testing.T) {
	loops := filepath.Join(t.TempDir(), "loops")
	build := exec.Command("go", "build", "-o", loops, "./testdata/loops")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", build, err, output)
	}
	for i, loop := range []string{"empty", "count", "global", "hash", "sort"} {
		if harness.Sampled(i) {
			t.Run(loop, func(t *testing.T) { finishes(t, harness.Cmd(loops, loop)) })
		}
	}
}

func TestPythonLoopIsPreempted(t *testing.T) {
	finishes(t, harness.Cmd("python3", harness.Abs(t, "testdata/counting.py")))
}

// computesWatched requires the native result of a computation whose progress another thread prints.
func computesWatched(t *testing.T, rounds string, soakRuns int) {
	command := program(t, "computing", "watched", rounds).With("--agent", "serial")
	command.Deadline = 30 * time.Minute
	_, result, _ := strings.Cut(command.Native(t).Finished().Stdout, "result")
	harness.Repeat(t, soakRuns, func(t *testing.T) { command.Run(t).Finished().Silent().Shows("result" + result) })
}

func TestComputingIsNoStall(t *testing.T) { computesWatched(t, "1000", 100) }

func TestComputingForMinutesIsNoStall(t *testing.T) {
	if !harness.Soaking() {
		t.Skip("it takes minutes, so only a soak runs it")
	}
	computesWatched(t, "300000", 1)
}

func TestVariantsThatSpinLoseTheTurn(t *testing.T) {
	const source = "testdata/computing.c"
	finishes(t, together([]string{harness.Compile(t, source), harness.Compile(t, source, "-O0")}, "spinning", "thread"))
}

func TestLoopThatCannotBeAlignedIsNamed(t *testing.T) {
	command := program(t, "computing", "generated", "thread").With("--agent", "serial")
	command.Native(t).Finished()
	r := command.Run(t).Said("at a different turn of the loop", "sched_yield")
	r.Require(r.Diverged().Kind == "stall", "want a divergence of kind stall")
}
