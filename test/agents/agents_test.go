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

// underEachAgent returns a test that runs a workload under each of the paper's agents. The
// number of replicas goes round from one run to the next, unless a soak asks for all of them.
func underEachAgent() func(*testing.T, workloads.Workload) {
	counts, turn := []int{2, 3, 4}, 0
	return func(t *testing.T, w workloads.Workload) {
		for _, agent := range []string{"secure-woc", "woc", "partial-order", "total-order"} {
			for i, replicas := range counts {
				if i == turn%len(counts) || harness.Soaking() {
					t.Run(fmt.Sprintf("%s/%d", agent, replicas), func(t *testing.T) {
						w.Replay(t, agent, 3, "--agent", agent, "-n", fmt.Sprint(replicas))
					})
				}
			}
			turn++
		}
	}
}

func TestThreads(t *testing.T) { workloads.ForEachThreaded(t, "../testdata/threads", underEachAgent()) }

func TestStockPrograms(t *testing.T) { workloads.ForEachStock(t, underEachAgent()) }

// Each process has a ring of its own, which cannot order the words that they share.
func TestSharedMemory(t *testing.T) {
	command := harness.Cmd(harness.Compile(t, "../everyday/testdata/shared/anonymous.c"))
	underEachAgent()(t, workloads.Workload{Command: command, Check: harness.Result.Succeeded})
}
