package hunting

import (
	"strings"
	"syscall"
	"testing"

	"tandem/test/harness"
)

func TestACrashInEveryReplicaGetsOneNotice(t *testing.T) {
	for bug, signal := range map[string]syscall.Signal{"overwritten_pointer": syscall.SIGSEGV, "null_store": syscall.SIGSEGV, "failed_assertion": syscall.SIGABRT} {
		t.Run(bug, func(t *testing.T) {
			harness.Repeat(t, 100, func(t *testing.T) {
				r := buggy(t, "-O2", bug, "write", "threads").Run(t).Ended(harness.KilledBy(signal))
				report := r.Report()
				_, notice, _ := strings.Cut(r.Stderr, "tandem: bugs crashed alike")
				r.Require(strings.Count(r.Stderr, "tandem:") == 1, "want one notice")
				r.Require(strings.Contains(notice, placeOf(t, bug)) && strings.Contains(notice, "signature: "+report.Signature), "the notice lacks the place or the signature")
				r.Require(report.Outcome == "signaled" && report.Crash.Signal == int(signal) && report.Divergence == nil, "the report is %+v", report)
			})
		})
	}
}

func TestOtherDeathsGetNoNotice(t *testing.T) {
	buggy(t, "-O2", "handled", "write").Run(t).Ended(3).Silent()
	buggy(t, "-O2", "killed", "write").Run(t).Ended(harness.KilledBy(syscall.SIGSEGV)).Silent()
	buggy(t, "-O2", "null_store", "write").With("--quiet").Run(t).Ended(harness.KilledBy(syscall.SIGSEGV)).Silent()
}

func TestASignatureStandsForOneBug(t *testing.T) {
	bugs := map[string]string{}
	for _, bug := range []string{"use_after_free write", "over_read write", "uninitialised write", "over_read fwrite",
		"overwritten_pointer write", "null_store write", "failed_assertion write"} {
		var first string
		// The second makes a stream flush in main, and not at the exit.
		for _, input := range []string{"A", strings.Repeat("B", 3000), strings.Repeat("C", 9000)} {
			c := buggy(t, "-O2", strings.Fields(bug)...)
			c.Input = []byte(input + "\n")
			r := c.Run(t)
			signature := r.Report().Signature
			if first == "" {
				r.Require(len(signature) == 12 && bugs[signature] == "", "%s has the signature %q of %q", bug, signature, bugs[signature])
				first, bugs[signature] = signature, bug
			}
			r.Require(signature == first && strings.Contains(r.Stderr, first), "%s has the signatures %s and %s", bug, first, signature)
		}
	}
}
