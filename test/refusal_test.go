package test

import (
	"os"
	"strings"
	"testing"

	"tandem/test/harness"
)

func requireOutcome(t *testing.T, r harness.Result, outcome string, status harness.Status) {
	t.Helper()
	report := r.Ended(status).Report()
	r.Require(report.Outcome == outcome && report.ExitCode == int(status) && report.Divergence == nil,
		"want outcome %s with %v, got %+v", outcome, status, report)
}

func TestUnsupportedCall(t *testing.T) {
	r := harness.Program(t, "programs/ptrace").Run(t).Said("ptrace").Printed("before\n")
	requireOutcome(t, r, "unsupported", harness.StatusFailed)
}

func TestX32Program(t *testing.T) {
	r := harness.Cmd(harness.Compile(t, "testdata/programs/x32.c", "-mx32", "-nostdlib", "-static")).Run(t)
	requireOutcome(t, r.Said("x32"), "unsupported", harness.StatusFailed)
}

func TestMissingProgram(t *testing.T) {
	for _, name := range []string{"no-such-program", "./no-such-program", "/no/such/program"} {
		requireOutcome(t, harness.Cmd(name).Run(t).Said(name), "error", harness.StatusNotFound)
	}
}

func TestProgramThatCannotBeExecuted(t *testing.T) {
	dir := t.TempDir()
	forbidden := harness.WriteFile(t, dir, "forbidden", []byte(harness.ReadFile(t, "/bin/true")))
	harness.Check(t, os.Chmod(forbidden, 0o644))
	broken := harness.WriteFile(t, dir, "broken", []byte("\x7fELF\x02\x01\x01\x00"))
	for _, path := range []string{forbidden, broken, dir} {
		requireOutcome(t, harness.Cmd(path).Run(t).Said(path), "error", harness.StatusNotExecutable)
	}
}

// tandem runs the binary with exactly the given arguments.
func tandem(t *testing.T, args string) harness.Result {
	t.Helper()
	return harness.TandemCmd(t, strings.Fields(args)...).Native(t)
}

func TestWrongUsage(t *testing.T) {
	for args, named := range map[string]string{
		"run --bogus echo ran":                "--bogus",
		"run --agent bogus echo ran":          "secure-woc",
		"run --diversity bogus echo ran":      "full",
		"run -n 1 echo ran":                   "2",
		"run -n 9 echo ran":                   "8",
		"run -n many echo ran":                "many",
		"run --report /no/such/file echo ran": "/no/such/file",
		"run --trace /no/such/file echo ran":  "/no/such/file",
		"run --replicas":                      "--replicas",
		"run":                                 "program",
		"bogus":                               "bogus",
	} {
		t.Run(args, func(t *testing.T) { tandem(t, args).Ended(harness.StatusFailed).Said(named).Printed("") })
	}
}
