package test

import (
	"syscall"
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

func TestNoSignalCutsAFillShort(t *testing.T) {
	command := harness.Program(t, "programs/fills")
	if harness.Policy() == "fast" {
		command = harness.Program(t, "programs/fills", "getrandom") // docs/compatibility.md gives the limit.
	}
	command.Native(t).Succeeded()
	harness.Repeat(t, 100, func(t *testing.T) {
		p := command.Start(t)
		p.KeepSignalling(syscall.SIGURG) // The monitor gets it, as it does from its own runtime.
		p.Wait().Succeeded()
	})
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

func TestLargeCallsBesideOthers(t *testing.T) {
	for _, name := range []string{"processes", "threads", "killed"} {
		t.Run(name, func(t *testing.T) { harness.Program(t, "programs/large_calls", name).MatchesNative(t, 100) })
	}
	t.Run("threads under serial", func(t *testing.T) {
		harness.Program(t, "programs/large_calls", "threads").With("--agent", "serial").MatchesNative(t, 20)
	})
	for _, name := range []string{"leak_in_process", "leak_in_thread"} {
		t.Run(name, func(t *testing.T) {
			harness.Program(t, "programs/large_calls", name).Run(t).Printed("").Said("leaking a pointer").Diverged()
		})
	}
}
