// Package tools checks, from outside, what tandem tells its users about code: scan, the header,
// and the backtraces in a report.
package tools

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"tandem/test/harness"
	"tandem/test/workloads"
)

func TestMain(m *testing.M) { harness.Main(m) }

func tandem(t *testing.T, args ...string) harness.Result {
	t.Helper()
	return harness.TandemCmd(t, args...).Native(t)
}

// A scanned is one file of scan's JSON, as users read it.
type scanned struct {
	Path     string `json:"path"`
	Disjoint bool   `json:"disjoint"`
	Counts   struct{ Atomic, Fenced, Plain, Marked int }
	Warnings []struct{ Kind, Message string }
	Sites    []site
}

type site struct {
	Offset                   uint64
	Category, Function, File string
	Line                     int
	Marked                   bool
}

func decodeScan(t *testing.T, r harness.Result) []scanned {
	t.Helper()
	var document struct {
		Version int
		Files   []scanned
	}
	harness.Check(t, json.Unmarshal([]byte(r.Stdout), &document))
	r.Require(document.Version == 1, "want version 1")
	return document.Files
}

func scan(t *testing.T, path string) scanned {
	t.Helper()
	return decodeScan(t, tandem(t, "scan", "--json", path).Succeeded().Silent())[0]
}

// lineOf returns the number of the line that ends with a comment of just that label.
func lineOf(t *testing.T, source, label string) int {
	t.Helper()
	lines := strings.Split(harness.ReadFile(t, source), "\n")
	i := slices.IndexFunc(lines, func(line string) bool { return strings.HasSuffix(line, "// "+label) })
	if i < 0 {
		t.Fatalf("%s has no line labelled %q", source, label)
	}
	return i + 1
}

// replay requires that a threaded program ends well under a parallel agent.
func replay(t *testing.T, program string, soakRuns int) {
	t.Helper()
	workloads.Workload{Command: harness.Cmd(program), Check: harness.Result.Finished}.Replay(t, "secure-woc", soakRuns)
}

// A build is a compiler and its flags.
type build struct {
	compiler string
	flags    []string
}

func (b build) String() string { return strings.Join(append([]string{b.compiler}, b.flags...), " ") }

func (b build) compile(t *testing.T, source string, flags ...string) string {
	t.Helper()
	if b.compiler == "musl-gcc" {
		harness.OnlyFor(t, harness.AMD64)
	}
	return harness.CompileWith(t, b.compiler, source, slices.Concat(b.flags, flags)...)
}

// forEachBuild runs a subtest for each compiler with each set of flags.
func forEachBuild(t *testing.T, compilers, flagSets []string, test func(*testing.T, build)) {
	for _, compiler := range compilers {
		for _, flags := range flagSets {
			b := build{compiler, strings.Fields(flags)}
			t.Run(fmt.Sprint(b), func(t *testing.T) { test(t, b) })
		}
	}
}

// forSampledBuilds is forEachBuild for a test that runs under each policy.
func forSampledBuilds(t *testing.T, compilers, flagSets []string, test func(*testing.T, build)) {
	for c := range compilers {
		for f := range flagSets {
			if harness.Sampled(c, f) {
				forEachBuild(t, compilers[c:c+1], flagSets[f:f+1], test)
			}
		}
	}
}

var (
	cCompilers   = []string{"gcc", "clang"}
	cxxCompilers = []string{"g++", "clang++"}
)
