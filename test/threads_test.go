package test

import (
	"testing"

	"tandem/test/harness"
	"tandem/test/workloads"
)

func forEachThreaded(t *testing.T, test func(*testing.T, harness.Command)) {
	workloads.ForEachThreaded(t, "testdata/threads", func(t *testing.T, w workloads.Workload) { test(t, w.Command) })
}

func replay(t *testing.T, command harness.Command, soakRuns int) {
	t.Helper()
	workloads.Workload{Command: command, Check: workloads.Finished}.Replay(t, "secure-woc", soakRuns)
}

func TestThreadsNatively(t *testing.T) {
	harness.IgnoresPolicy(t)
	forEachThreaded(t, func(t *testing.T, command harness.Command) { workloads.Finished(command.Native(t)) })
}

func TestThreadsWithTwoReplicas(t *testing.T) {
	forEachThreaded(t, func(t *testing.T, command harness.Command) { replay(t, command, 100) })
}

func TestThreadsWithFourReplicas(t *testing.T) {
	workloads.ForSampledThreaded(t, "testdata/threads", func(t *testing.T, w workloads.Workload) {
		replay(t, w.With("-n", "4"), 20)
	})
}

// This is the control: a program that passed without an agent would prove nothing above.
func TestThreadsDivergeWithoutAgent(t *testing.T) {
	workloads.ForSampledThreaded(t, "testdata/threads", func(t *testing.T, w workloads.Workload) {
		harness.Repeat(t, 20, func(t *testing.T) { w.With("--agent", "none").CanDiverge(t) })
	})
}

func TestThreadsWithOtherSettings(t *testing.T) {
	command := harness.Cmd(harness.Compile(t, "testdata/threads/malloc.c"))
	for _, flag := range []string{"--diversity=code", "--diversity=none", "--replicas=3", "--replicas=8"} {
		t.Run(flag[2:], func(t *testing.T) { replay(t, command.With(flag), 20) })
	}
}

func TestStaticPIE(t *testing.T) {
	for _, name := range []string{"cond.c", "malloc.c", "join_detach.c", "exceptions.cc"} {
		t.Run(name, func(t *testing.T) {
			replay(t, harness.Cmd(harness.Compile(t, "testdata/threads/"+name, "-static-pie")), 20)
		})
	}
}

func TestLazyBindingWithMissingSymbol(t *testing.T) {
	library := harness.Compile(t, "testdata/programs/lazy_library.c", "-shared", "-fPIC", "-Wl,-z,lazy")
	command := harness.Cmd(harness.Compile(t, "testdata/programs/lazy.c", library, "-Wl,-z,lazy,--allow-shlib-undefined"))
	workloads.Finished(command.Native(t))
	replay(t, command, 100)
}
