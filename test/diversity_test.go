package test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"tandem/test/harness"
)

// images are the files of testdata/programs/mappings.c, the last loaded by a thread.
var images = []string{"/mappings", "/ld-linux-x86-64.so.2", "/libc.so.6", "/libm.so.6", "/libatomic.so.1.2.0"}

// layouts reads each replica's mappings from outside, while its threads are running.
func layouts(t *testing.T, diversity string, replicas int) [][]harness.Mapping {
	t.Helper()
	p := harness.Program(t, "programs/mappings").With("--diversity", diversity, "-n", strconv.Itoa(replicas)).Start(t)
	p.Await("ready\n")
	var all [][]harness.Mapping
	for _, pid := range replicasOf(t, p, replicas) {
		mappings := harness.Mappings(t, pid)
		for _, image := range images {
			harness.LoadAddress(t, mappings, image)
		}
		all = append(all, mappings)
	}
	r := p.Wait().Succeeded()
	want := strings.Replace(diversity, "auto", "full", 1)
	r.Require(r.Report().Diversity == want, "the report's diversity is not %s", want)
	return all
}

func requireDisjoint(t *testing.T, a, b []harness.Mapping, matters func(harness.Mapping) bool) {
	t.Helper()
	for _, x := range a {
		for _, y := range b {
			if matters(x) && matters(y) && x.Start < y.End && y.Start < x.End {
				t.Errorf("two replicas share addresses:\n%v\n%v", x, y)
			}
		}
	}
}

func TestMappingsAreDisjoint(t *testing.T) {
	everything := func(harness.Mapping) bool { return true }
	levels := map[string]func(harness.Mapping) bool{"auto": everything, "full": everything, "code": harness.Mapping.Executable}
	for diversity, matters := range levels {
		for _, replicas := range []int{2, 8} {
			t.Run(fmt.Sprintf("%s/%d", diversity, replicas), func(t *testing.T) {
				harness.Repeat(t, 20, func(t *testing.T) {
					all := layouts(t, diversity, replicas)
					for i, a := range all {
						for _, b := range all[:i] {
							requireDisjoint(t, a, b, matters)
						}
					}
				})
			})
		}
	}
}

func TestNoDiversityGivesEqualLayouts(t *testing.T) {
	for _, replicas := range []int{2, 8} {
		all := layouts(t, "none", replicas)
		for _, image := range images {
			for _, other := range all[1:] {
				if a, b := harness.LoadAddress(t, all[0], image), harness.LoadAddress(t, other, image); a != b {
					t.Errorf("%s is at %#x in one of %d replicas and at %#x in another", image, a, replicas, b)
				}
			}
		}
	}
}

func TestLayoutChangesWithEachRun(t *testing.T) {
	first, second := layouts(t, "full", 2), layouts(t, "full", 2)
	for _, image := range images {
		if address := harness.LoadAddress(t, first[0], image); address == harness.LoadAddress(t, second[0], image) {
			t.Errorf("%s was at %#x in both runs", image, address)
		}
	}
}

func TestFixedAddressExecutable(t *testing.T) {
	command := harness.Cmd(harness.Compile(t, "testdata/programs/ending.c", "-no-pie"), "exit", "0")
	requireWeakened := func(r harness.Result) harness.Result {
		return r.Succeeded().Printed("running\n").Require(len(r.Report().Weakened) == 1, "want one weakening in the report")
	}
	t.Run("announced", func(t *testing.T) {
		r := requireWeakened(command.Run(t)).Said("fixed", "ending")
		r.Require(strings.Count(r.Stderr, "tandem:") == 1, "want one notice")
	})
	t.Run("quiet", func(t *testing.T) { requireWeakened(command.With("-q").Run(t)).Silent() })
	t.Run("refused", func(t *testing.T) {
		command.With("--no-weakening", "-q").Run(t).Ended(harness.StatusFailed).Printed("").Said("fixed", "ending")
	})
	t.Run("threaded", func(t *testing.T) {
		for _, flag := range []string{"-no-pie", "-static"} {
			replay(t, harness.Cmd(harness.Compile(t, "testdata/threads/atomics.c", flag)).With("-q"), 20)
		}
	})
}

func TestNoWeakeningAcceptsFullProtection(t *testing.T) {
	harness.Program(t, "programs/ending", "exit", "0").With("--no-weakening").Run(t).Succeeded().Printed("running\n").Silent()
}
