package agents

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tandem/test/harness"
	"tandem/test/workloads"
)

// learning returns the command that learns a workload, and the path of its profile.
func learning(t *testing.T, args ...string) (harness.Command, string) {
	profile := filepath.Join(t.TempDir(), "learned.toml")
	return harness.TandemCmd(t, append([]string{"learn", "-o", profile}, args...)...), profile
}

func TestLearnStrippedQueue(t *testing.T) {
	queue := harness.Compile(t, "../testdata/lockfree/queue.c", "-s")
	harness.Cmd(queue).CanDiverge(t)
	learn, profile := learning(t, "--runs=3", queue)
	r := learn.Native(t).Succeeded().Printed("").Said("looking for races", "run 3 of 3 passed", "extra sites; it passed")
	first, _, _ := strings.Cut(r.Stderr, "\n")
	r.Require(strings.Contains(first, "several times, with real effects"), "the warning does not come first")

	// The slots are no sites: the indices that publish them are.
	text := harness.ReadFile(t, profile)
	if sites := strings.Count(text, `"0x`); sites < 2 || sites > 4 || !strings.Contains(text, "build-id") || strings.Contains(text, "[program") {
		t.Errorf("want only the racing loads and stores of the indices, tied to a build:\n%s", text)
	}
	workloads.Workload{Command: harness.Cmd(queue), Check: workloads.Finished}.Replay(t, "secure-woc", 100, "--profile", profile)
}

func TestLearnFindsNoRaceBehindLocks(t *testing.T) {
	harness.IgnoresPolicy(t)
	for _, name := range []string{"cond", "join_detach", "malloc"} {
		t.Run(name, func(t *testing.T) {
			learn, _ := learning(t, "--runs=1", harness.Compile(t, "../testdata/threads/"+name+".c"))
			learn.Native(t).Succeeded().Said("chose no extra sites")
		})
	}
}

func TestLearnFallsBack(t *testing.T) {
	harness.IgnoresPolicy(t)
	program := harness.Compile(t, "testdata/stubborn.c")
	for mode, choice := range map[string]string{"address": "no extra sites and diversity code", "vector": "the serial agent"} {
		t.Run(mode, func(t *testing.T) {
			learn, profile := learning(t, program, mode)
			learn.Native(t).Succeeded().Said("chose " + choice + ";")
			harness.Cmd(program, mode).With("--profile", profile).Run(t).Succeeded()
		})
	}
	t.Run("hopeless", func(t *testing.T) {
		learn, profile := learning(t, program, "code")
		learn.Native(t).Ended(harness.StatusFailed).Said("none was written", "write")
		if _, err := os.Stat(profile); !os.IsNotExist(err) {
			t.Errorf("a profile that failed was written (%v)", err)
		}
	})
}

func TestLearnRepeatsStandardInput(t *testing.T) {
	harness.IgnoresPolicy(t)
	input := strings.Repeat("a line\n", 30000)
	for name, feed := range map[string]string{"pipe": `cat input | "$@"`, "file": `"$@" < input`} {
		t.Run(name, func(t *testing.T) {
			learn, _ := learning(t, "--runs=2", "sh", "-c", "cat >> copies")
			learn.Dir, learn.Caller = t.TempDir(), []string{"sh", "-c", feed, "sh"}
			harness.WriteFile(t, learn.Dir, "input", []byte(input))
			learn.Native(t).Succeeded().Said("the same standard input")
			if copies := harness.ReadFile(t, filepath.Join(learn.Dir, "copies")); copies != strings.Repeat(input, 3) {
				t.Errorf("three runs read %d bytes of an input of %d", len(copies), len(input))
			}
		})
	}
	t.Run("endless", func(t *testing.T) {
		learn, _ := learning(t, "--runs=2", "head", "-n1")
		learn.Caller = []string{"sh", "-c", `yes | "$@"`, "sh"}
		learn.Native(t).Succeeded()
	})
}

func TestLearnChecksBeforeItRuns(t *testing.T) {
	harness.IgnoresPolicy(t)
	for flag, want := range map[string]string{"--output=missing/profile": "cannot write", "--output=.": "cannot write", "--runs=0": "at least 1", "--module=[": "bad pattern"} {
		learn, _ := learning(t, flag, "touch", "ran")
		learn.Dir = t.TempDir()
		learn.Native(t).Ended(harness.StatusFailed).Said(want)
		if _, err := os.Stat(filepath.Join(learn.Dir, "ran")); err == nil {
			t.Errorf("the program ran in spite of %s", flag)
		}
	}
	learn, _ := learning(t, "no-such-program")
	learn.Native(t).Ended(harness.StatusNotFound).Said("not found")
}

func TestLearnWritesTheLeastWeakening(t *testing.T) {
	harness.IgnoresPolicy(t)
	for name, want := range map[string]struct {
		mode, flag, choice, entry string
		weakenings                int
	}{
		"hash":          {"table", "-g", "1 implicit input", `implicit-inputs = ["bucket_of"]`, 0},
		"stripped_hash": {"table", "-s", "1 implicit input", `implicit-inputs = ["0x`, 0},
		"low_bits":      {"low_bits", "-g", "no page shift", "page-shift = false", 1},
		"stale_files":   {"files", "-g", "files left to the leader", `/data", "`, 1},
	} {
		t.Run(name, func(t *testing.T) {
			command := harness.Cmd(harness.Compile(t, "testdata/addresses.c", want.flag), want.mode)
			command.Dir = t.TempDir()
			learn, profile := learning(t, append([]string{"--runs=4"}, command.Args...)...)
			learn.Dir = command.Dir
			r := learn.Native(t).Succeeded().Said("chose no extra sites and " + want.choice + ";")
			text := harness.ReadFile(t, profile)
			r.Require(strings.Contains(text, want.entry), "want %s in the profile:\n%s", want.entry, text)
			r = command.With("--profile", profile).Run(t).Succeeded()
			r.Require(r.Report().Diversity == "full" && len(r.Report().Weakened) == want.weakenings, "want full diversity and %d weakenings", want.weakenings)
		})
	}
}
