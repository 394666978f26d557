package test

import (
	"strings"
	"testing"

	"tandem/test/harness"
)

func TestFilesThatTheMonitorOpensMatchNative(t *testing.T) {
	for _, name := range strings.Fields("numbers flags uses passed inherited paths proc_self fifo permissions landlock limits locks") {
		t.Run(name, func(t *testing.T) { harness.Program(t, "programs/busy_files", name).MatchesNative(t, 5) })
	}
}

func TestBusyFilesAmongThreadsAndSignals(t *testing.T) {
	for i, flags := range [][]string{nil, {"--replicas", "3"}, {"--agent", "serial"}} {
		for _, name := range []string{"threads", "signals"} {
			if i == 0 || harness.Sampled(i) {
				t.Run(strings.Join(append([]string{name}, flags...), " "), func(t *testing.T) {
					harness.Program(t, "programs/busy_files", name).With(flags...).MatchesNative(t, []int{100, 20, 20}[i])
				})
			}
		}
	}
}

func TestLookingUpPathsLeavesTheMonitorEnoughDescriptors(t *testing.T) {
	command := harness.Program(t, "programs/busy_files", "crowd")
	command.Caller = []string{"prlimit", "--nofile=256"}
	command.MatchesNative(t, 5)
}
