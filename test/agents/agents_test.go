// Package agents checks, from outside, the agents that run threads in parallel, and what
// "tandem learn" finds for them.
package agents

import (
	"fmt"
	"testing"

	"tandem/test/harness"
	"tandem/test/workloads"
)

func TestMain(m *testing.M) { harness.Main(m) }

// The package test runs every workload under the default agent, which is the first of these.
var agents = []string{"secure-woc", "woc", "partial-order", "total-order"}

func replay(t *testing.T, w workloads.Workload, agent string, replicas int) {
	t.Run(fmt.Sprintf("%s/%d", agent, replicas), func(t *testing.T) {
		w.Replay(t, agent, 3, "--agent", agent, "-n", fmt.Sprint(replicas))
	})
}

// underEachAgent returns a test that runs a workload under each of the paper's agents, with 2, 3
// and 4 replicas. Unless it is exhaustive, the workloads take turns at the agents and the counts.
func underEachAgent() func(*testing.T, workloads.Workload) {
	turn := 0
	return func(t *testing.T, w workloads.Workload) {
		for a, agent := range agents {
			for replicas := 2; replicas <= 4; replicas++ {
				if harness.Exhaustive() || a > 0 && harness.Sampled(turn, a) && harness.Sampled(turn/3, replicas) {
					replay(t, w, agent, replicas)
				}
			}
		}
		turn++
	}
}

func TestThreads(t *testing.T) { workloads.ForEachThreaded(t, "../testdata/threads", underEachAgent()) }

func TestStockPrograms(t *testing.T) { workloads.ForEachStock(t, underEachAgent()) }

// Each process has a ring of its own, which cannot order the words that they share.
func TestSharedMemory(t *testing.T) {
	command := harness.Cmd(harness.Compile(t, "../everyday/testdata/shared/anonymous.c"))
	for a, agent := range agents {
		for replicas := 2; replicas <= 4; replicas++ {
			if harness.Sampled(a, replicas) {
				replay(t, workloads.Workload{Command: command, Check: harness.Result.Succeeded}, agent, replicas)
			}
		}
	}
}
