package harness

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
)

// policies starts with tandem's default.
var policies = []string{"balanced", "strict", "fast"}

// Exhaustive reports whether to run every case of a matrix: in a soak, or if -run names subtests.
func Exhaustive() bool {
	return Soaking() || strings.Contains(flag.Lookup("test.run").Value.String(), "/")
}

// Sampled reports whether to run a case of a matrix, given its index on each axis. Unless the run
// is [Exhaustive] it picks a third of the cases, along diagonals, and another third for each policy.
func Sampled(indices ...int) bool {
	diagonal := slices.Index(policies, Policy())
	for _, index := range indices {
		diagonal += index
	}
	return Exhaustive() || diagonal%len(policies) == 0
}

// IgnoresPolicy marks a test that would do just the same under any $TANDEM_POLICY. It is run
// under the default policy only.
func IgnoresPolicy(t *testing.T) {
	t.Helper()
	if Policy() != policies[0] {
		t.Skipf("the policy has no bearing on this test, which runs under %s", policies[0])
	}
}

// NotUnderStrict marks a test of something that the strict policy stops by design.
func NotUnderStrict(t *testing.T, reason string) {
	t.Helper()
	if Policy() == "strict" {
		t.Skip(reason)
	}
}

// Agent returns the one that $TANDEM_AGENT names, if any.
func Agent() string { return os.Getenv("TANDEM_AGENT") }

// NeedsParallelAgent marks a test of rings, which a process with threads lacks under serial.
func NeedsParallelAgent(t *testing.T) {
	t.Helper()
	if Agent() == "serial" {
		t.Skip("the serial agent has nothing for this test to aim at")
	}
}
