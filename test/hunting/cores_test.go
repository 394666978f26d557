package hunting

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

// openCores checks that each replica has a private core, and returns what the report's gdb commands show.
func openCores(t *testing.T, r harness.Result, replicas []harness.Replica, dir string) (shown []harness.Result) {
	t.Helper()
	files, err := os.ReadDir(dir)
	r.Require(err == nil && len(files) == r.Report().Replicas && len(files) == len(replicas), "want a core for each replica, got %v, %v", files, err)
	for _, replica := range replicas {
		info, err := os.Stat(replica.Core)
		r.Said(replica.GDB).Require(err == nil && info.Mode().Perm() == 0o600, "the core is not private: %v, %v", info, err)
		gdb := harness.Cmd("sh", "-c", replica.GDB+" -batch -nx -iex 'set debuginfod enabled off' -iex 'set debug-file-directory' -ex 'thread apply all bt' -ex 'print way'")
		shown = append(shown, gdb.Native(t).Succeeded())
	}
	return shown
}

func TestGDBOpensTheCores(t *testing.T) {
	for i, bug := range leaks {
		for j, way := range []string{"fwrite", "cout", "write"} {
			if !harness.Sampled(i, j) {
				continue
			}
			t.Run(bug+"/"+way, func(t *testing.T) {
				dir := filepath.Join(t.TempDir(), "the user's cores")
				r := buggy(t, "-O0", bug, way).With("--core", dir).Run(t)
				for _, gdb := range openCores(t, r, r.Diverged().Replicas, dir) {
					if gdb.Shows(`"`+way+`"`, "write"); way == "write" {
						gdb.Shows(" in "+bug+" ", " in main ")
					}
				}
			})
		}
	}
}

// unnamed is a thread's innermost frame in code that no file holds.
var unnamed = regexp.MustCompile(`#0 +0x\w+ in \?\? \(\)\n`)

func TestCoresShowEveryThreadInTheProgramsCode(t *testing.T) {
	harness.Repeat(t, 100, func(t *testing.T) {
		dir := t.TempDir()
		r := buggy(t, "-O0", "over_read", "write", "threads").With("--core", dir).Run(t)
		for _, gdb := range openCores(t, r, r.Diverged().Replicas, dir) {
			gdb.Shows("over_read", "wait_in_thread", "compute_in_thread").Require(!unnamed.MatchString(gdb.Stdout), "a thread is in tandem's code")
		}
	})
}

func TestACrashLeavesCores(t *testing.T) {
	dir := t.TempDir()
	r := buggy(t, "-O0", "null_store", "write").With("--core", dir).Run(t).Ended(harness.KilledBy(syscall.SIGSEGV))
	for _, gdb := range openCores(t, r, r.Report().Crash.Replicas, dir) {
		gdb.Shows("SIGSEGV", "null_store (at=0x0)", placeOf(t, "null_store"))
	}
}

func TestARunWritesFewCores(t *testing.T) {
	harness.IgnoresPolicy(t)
	dir, c := t.TempDir(), buggy(t, "-O2", "over_read", "write")
	c.Args = append([]string{"sh", "-c", `for i in $(seq 18); do "$@"; done; exit 0`, "sh"}, c.Args...)
	r := c.With("--core", dir, "--on-divergence", "process").Run(t).Said("only the first 16")
	files, _ := os.ReadDir(dir)
	r.Require(len(files) == 2*16 && strings.Count(r.Stderr, "replicas diverged") == 18, "got %d cores", len(files))
}

func TestABadCoreFolderStopsTheRunBeforeItStarts(t *testing.T) {
	harness.IgnoresPolicy(t)
	harness.Cmd("echo", "ran").With("--core", "/dev/null/cores").Run(t).Ended(harness.StatusFailed).Printed("").Said("cannot write cores")
}
