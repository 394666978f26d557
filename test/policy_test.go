package test

import (
	"fmt"
	"testing"

	"tandem/test/harness"
)

func TestPolicyDecidesWhoChecksLocalCalls(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := harness.Program(t, "programs/local_calls")
	native := command.Native(t).Succeeded()
	for policy, inProcess := range map[string]bool{"balanced": true, "fast": true, "strict": false} {
		t.Run(policy, func(t *testing.T) {
			r := command.With("--policy", policy, "-n", "3").Run(t).Succeeded().Printed(native.Stdout)
			stats := r.Report().Stats
			r.Require(r.Report().Policy == policy && (stats.CallsInProcess > stats.CallsMonitored) == inProcess &&
				(stats.CallsInProcess > 0) == inProcess, "the statistics are %+v", stats)
		})
	}
}

func TestLocalCallsAreCompared(t *testing.T) {
	harness.IgnoresPolicy(t)
	program := harness.Compile(t, "testdata/programs/local_calls.c")
	for _, argument := range []string{"value", "timeout"} {
		t.Run(argument, func(t *testing.T) {
			r := harness.Cmd(program, argument).With("--policy", "balanced").Run(t)
			d := r.Printed("").Diverged()
			r.Require(d.Kind == "argument" && d.Syscall == "futex", "want a divergence of kind argument in futex")
		})
	}
}

func TestStrictRefusesWritableSharedFile(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := harness.Cmd(harness.Compile(t, "everyday/testdata/shared/posix.c"))
	command.With("--policy", "balanced").Run(t).Succeeded().Said("writable shared mapping")
	command.With("--policy", "strict").Run(t).Ended(harness.StatusFailed).Said("writable shared mapping", "strict")
}

func TestReplicaThatSpinsAloneIsAStall(t *testing.T) {
	p := harness.Program(t, "programs/spin_apart").Start(t)
	p.Await("ready\n")
	for _, m := range harness.Mappings(t, replicasOf(t, p, 2)[0]) {
		if m.Name == "[stack]" {
			p.Send(fmt.Sprintf("%x %x\n", m.Start, m.End))
		}
	}
	r := p.Wait().Printed("ready\n")
	r.Require(r.Diverged().Kind == "stall", "want a divergence of kind stall")
}
