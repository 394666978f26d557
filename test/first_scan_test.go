package test

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

// hugeLibrary comes with clang, and its scan takes many seconds on any machine.
const hugeLibrary = "/usr/lib/x86_64-linux-gnu/libLLVM-14.so.1"

// startScan returns a run on a terminal that shows a first scan under way.
func startScan(t *testing.T, command harness.Command) (p *harness.Process, finished func() bool) {
	t.Helper()
	harness.IgnoresPolicy(t)
	cache := t.TempDir()
	command.Env, command.Terminal = []string{"XDG_CACHE_HOME=" + cache}, true
	return command.Start(t), func() bool {
		var stat syscall.Stat_t
		harness.Check(t, syscall.Stat(hugeLibrary, &stat))
		found, err := filepath.Glob(fmt.Sprintf("%s/tandem/sites/%x-%x", cache, stat.Dev, stat.Ino))
		harness.Check(t, err)
		return len(found) > 0
	}
}

func TestHandlerNeedNotWaitForAFirstScan(t *testing.T) {
	p, finished := startScan(t, harness.Cmd(harness.Compile(t, "testdata/programs/long_scan.c", "-Wl,--no-as-needed", hugeLibrary)))
	p.Await("scanning for the cache")
	p.Signal(syscall.SIGTERM)
	r := p.Wait().Succeeded().Shows("asked to end")
	r.Require(r.Report().Agent == "serial" && !finished(), "want it to go on under serial, before the scan has ended")
}

func TestSignalKillsDuringAFirstScan(t *testing.T) {
	p, finished := startScan(t, harness.Program(t, "programs/long_scan", hugeLibrary))
	p.Await("loading")
	p.Await("scanning for the cache")
	p.Signal(syscall.SIGTERM)
	r := p.Wait().Ended(harness.KilledBy(syscall.SIGTERM))
	r.Require(!strings.Contains(r.Stdout, "scanned") && !finished(), "want it to end before the scan has")
}

func TestAFileThatReadsTheCounterIsPatchedAlone(t *testing.T) {
	library := harness.Compile(t, "testdata/programs/large_library.c", "-shared", "-fPIC")
	command := harness.Cmd(harness.Compile(t, "testdata/programs/counter_then_threads.c", "-Wl,--no-as-needed", library))
	for _, agent := range []string{"secure-woc", "serial"} {
		t.Run(agent, func(t *testing.T) {
			harness.Repeat(t, 20, func(t *testing.T) {
				trace := filepath.Join(t.TempDir(), "trace")
				command.Env = []string{"XDG_CACHE_HOME=" + t.TempDir()}
				r := command.With("--agent", agent, "--trace", trace).Run(t).Finished()
				stops := strings.Count(harness.ReadFile(t, trace), "rdtsc")
				r.Require(stops < 500, "%d of its 5000 reads stopped for the monitor", stops)
			})
		})
	}
}

func TestRunFindsAllInACacheThatIsFilledAhead(t *testing.T) {
	harness.IgnoresPolicy(t)
	cache, program := t.TempDir(), harness.Compile(t, "testdata/threads/cond.c")
	fill := harness.TandemCmd(t, "scan", "--cache", program)
	fill.Env = []string{"XDG_CACHE_HOME=" + cache}
	fill.Native(t).Succeeded().Shows(": 3\n")
	entries := func() string {
		return harness.Cmd("find", cache, "-type", "f", "-printf", "%p %i %T@\n").Native(t).Succeeded().Stdout
	}
	before := entries()
	runWithCache(t, cache)
	if after := entries(); after != before {
		t.Errorf("a run changed the entries from\n%sto\n%s", before, after)
	}
}

func TestFillingTheCacheGoesOnAfterABadFile(t *testing.T) {
	harness.IgnoresPolicy(t)
	fill := harness.TandemCmd(t, "scan", "--cache", "missing", "/etc/passwd", "/bin/true")
	fill.Env = []string{"XDG_CACHE_HOME=" + t.TempDir()}
	fill.Native(t).Ended(harness.StatusFailed).Said("missing", "no such file", "/etc/passwd", "ELF").Shows(": 3\n")
	fill.Env = []string{"XDG_CACHE_HOME=/dev/null"}
	fill.Native(t).Ended(harness.StatusFailed).Said("cannot fill the cache")
}
