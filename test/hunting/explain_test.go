package hunting

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"tandem/test/harness"
)

// explained runs a command under explain.
func explained(t *testing.T, c harness.Command, flags ...string) harness.Result {
	t.Helper()
	c.Args = slices.Concat(harness.TandemCmd(t, "explain", "--policy", harness.Policy()).Args, flags, []string{"--"}, c.Args)
	return c.Native(t)
}

func requireSuspect(t *testing.T, r harness.Result, bug string) {
	t.Helper()
	headline := regexp.MustCompile(`put in the buffer by ` + bug + ` \(\S*` + placeOf(t, bug) + `\)\n`)
	r.Succeeded().Said("several times").Require(headline.MatchString(r.Stdout), "want %v", headline)
}

func TestExplainNamesTheLineAtFault(t *testing.T) {
	earliest := map[string][]string{
		"use_after_free": {"left by the allocator"},
		"over_read":      {"first stored by"},
		"uninitialised":  {"never initialised", placeOf(t, "left")},
	}
	for i, bug := range leaks {
		for j, way := range ways {
			for k, optimise := range []string{"-O0", "-O2"} {
				// A number is printed from a register, so the line that prints it is as far as its bytes go.
				formats := way == "printf" || way == "unsynced"
				if !harness.Sampled(i, j, k) || formats && bug == "over_read" {
					continue
				}
				t.Run(bug+"/"+way+optimise, func(t *testing.T) {
					harness.Repeat(t, 10, func(t *testing.T) {
						r := explained(t, buggy(t, optimise, bug, way))
						if requireSuspect(t, r, bug); !formats {
							r.Shows(earliest[bug]...)
						}
					})
				})
			}
		}
	}
}

func TestExplainFollowsTheBytesIntoAnotherProcess(t *testing.T) {
	c := buggy(t, "-O2", "over_read", "fwrite")
	c.Args = slices.Concat([]string{"sh", "-c", `"$@" | cat`, "sh"}, c.Args)
	harness.Repeat(t, 30, func(t *testing.T) { requireSuspect(t, explained(t, c), "over_read") })
}

func TestExplainBesideThreads(t *testing.T) {
	harness.Repeat(t, 100, func(t *testing.T) {
		requireSuspect(t, explained(t, buggy(t, "-O2", "use_after_free", "fwrite", "threads"), "-n", "3"), "use_after_free")
	})
}

func TestExplainRepeatsTheInputAndTellsBugsApart(t *testing.T) {
	harness.IgnoresPolicy(t)
	signatureOf := func(bug, input string) string {
		c, path := buggy(t, "-O2", bug, "fwrite"), filepath.Join(t.TempDir(), "report")
		c.Input = []byte(input + "\n")
		r := explained(t, c, "--report", path).Said("same standard input")
		requireSuspect(t, r, bug)
		var report harness.Report
		harness.Check(t, json.Unmarshal([]byte(harness.ReadFile(t, path)), &report))
		trail := report.Divergence.Trail
		r.Shows("signature: "+report.Signature).Require(trail.Steps[trail.Suspect].Kind == "copied", "the report's trail is %+v", trail)
		return report.Signature
	}
	short, long, other := signatureOf("over_read", "x"), signatureOf("over_read", strings.Repeat("x", 9000)), signatureOf("use_after_free", "x")
	if short != long || short == other {
		t.Errorf("one bug has the signatures %s and %s, and another %s", short, long, other)
	}
}

func TestExplainWithNoBytesToFollow(t *testing.T) {
	harness.IgnoresPolicy(t)
	explained(t, buggy(t, "-O2", "null_store", "write")).Succeeded().Shows("crashed alike", placeOf(t, "null_store"))
	honest := buggy(t, "-O2", "over_read", "write")
	honest.Input = []byte("honest\n")
	explained(t, honest).Ended(harness.StatusFailed).Printed("").Said("did not diverge")
	explained(t, harness.Cmd("/no/such/program")).Ended(harness.StatusNotFound).Said("not found")
	explained(t, honest, "--profile", "/no/such/profile").Ended(harness.StatusFailed).Said("profile")
}
