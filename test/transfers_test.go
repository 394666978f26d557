package test

import (
	"testing"

	"tandem/test/harness"
)

const transfers = "testdata/programs/transfers.c"

func TestTransfersMatchNative(t *testing.T) {
	program := harness.Cmd(harness.Compile(t, transfers))
	program.MatchesNative(t, 100)
	program.With("--replicas", "3").MatchesNative(t, 20)
	program.With("--agent", "serial").MatchesNative(t, 20)
}

func TestOnlyFastLeavesTransfersToTheReplicas(t *testing.T) {
	r := harness.Cmd(harness.Compile(t, transfers)).Run(t).Succeeded()
	stats := r.Report().Stats
	r.Require((stats.CallsInProcess > stats.CallsMonitored) == (harness.Policy() == "fast"), "the statistics are %+v", stats)
}

func TestLeakInABusyLoopIsStopped(t *testing.T) {
	for _, call := range []string{"write", "writev"} {
		t.Run(call, func(t *testing.T) {
			command := harness.Cmd(harness.Compile(t, transfers), call)
			command.Native(t).Succeeded()
			r := command.Run(t).Printed("").Said("leaking a pointer", "main")
			r.Require(r.Diverged().Kind == "data" && r.Diverged().Syscall == call, "want a divergence of kind data in %s", call)
		})
	}
}
