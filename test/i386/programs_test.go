// Package i386 checks what is special to 32-bit programs, and runs the suite's threaded, signal and process programs as such.
// Other packages do the rest when $TANDEM_BUILD asks them to.
package i386

import (
	"path/filepath"
	"strings"
	"testing"

	"tandem/test/harness"
	"tandem/test/workloads"
)

func TestMain(m *testing.M) { harness.Main(m) }

const soakRuns = 100

var (
	builds = []harness.Build{harness.I386, harness.I386Static}
	agents = []string{"secure-woc", "woc", "partial-order", "total-order", "serial"}
)

// forEachBuild runs a test on each build of each program, under each agent. Unless it is exhaustive, the policies
// share the builds among them, and those take turns at the agents.
func forEachBuild(t *testing.T, pattern string, test func(t *testing.T, c harness.Command, agent string)) {
	turn := 0
	harness.ForEachSource(t, pattern, func(t *testing.T, source string) {
		for _, build := range builds {
			if turn++; !harness.Sampled(turn) {
				continue
			}
			flags := build.Flags()
			if strings.HasPrefix(filepath.Base(source), "omp_") {
				flags = append(flags, "-fopenmp")
			}
			for a, agent := range agents {
				if harness.Exhaustive() || a == turn%len(agents) {
					t.Run(string(build)+"/"+agent, func(t *testing.T) {
						test(t, harness.Cmd(harness.Compile(t, source, flags...)).With("--agent", agent), agent)
					})
				}
			}
		}
	})
}

func TestThreads(t *testing.T) {
	forEachBuild(t, "../testdata/threads/*.c*", func(t *testing.T, c harness.Command, agent string) {
		harness.Repeat(t, soakRuns, func(t *testing.T) {
			r := workloads.Finished(c.Run(t))
			report := r.Report()
			r.Require(report.Agent == agent && report.Stats.Threads > 1 && report.Diversity == "full", "the report is %+v", report)
		})
	})
}

func compareFolder(t *testing.T, folder string) {
	forEachBuild(t, "../everyday/testdata/"+folder+"/*.c", func(t *testing.T, c harness.Command, _ string) { c.MatchesNative(t, soakRuns) })
}

func TestProcesses(t *testing.T)      { compareFolder(t, "processes") }
func TestSignals(t *testing.T)        { compareFolder(t, "signals") }
func TestImplicitInputs(t *testing.T) { compareFolder(t, "inputs") }

// This is the control: a program that passed without an agent would prove nothing above.
func TestThreadsDivergeWithoutAgent(t *testing.T) {
	harness.Cmd(harness.Compile(t, "../testdata/threads/mutex_normal.c", "-m32")).With("--agent", "none").CanDiverge(t)
}

// Most programs of the time were linked in one of these ways.
func TestFixedAddresses(t *testing.T) {
	for i, link := range []string{"-static", "-no-pie", "-Wl,-z,execstack"} {
		if !harness.Sampled(i) {
			continue
		}
		t.Run(link[1:], func(t *testing.T) {
			c := harness.Cmd(harness.Compile(t, "../testdata/threads/cond.c", "-m32", "-fno-pie", "-no-pie", link))
			harness.Repeat(t, soakRuns, func(t *testing.T) { c.Run(t).Finished().Said("fixed-address") })
		})
	}
}
