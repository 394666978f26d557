// Package memory checks that each replica may grow and trim its own heap and anonymous memory, and
// nothing else.
package memory

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tandem/test/harness"
)

const soakRuns = 100

func TestMain(m *testing.M) { harness.Main(m) }

func TestReplicasMayAllocateDifferently(t *testing.T) {
	for _, name := range strings.Fields(`heap between_monitored_calls between_counters between_local_calls between_sync_ops
		signals alternate_stack thread generated_code file_in_reservation in_place_of_a_reservation terabytes epoll_pointer forked`) {
		t.Run(name, func(t *testing.T) {
			command := harness.Program(t, "honest", name)
			command.Native(t).Finished()
			if command = command.With("--agent", "secure-woc"); harness.Policy() == "strict" {
				command.CanDiverge(t)
				return
			}
			harness.Repeat(t, soakRuns, func(t *testing.T) {
				command.With("--no-weakening").Run(t).Finished().Silent()
				command.With("-n", "3").Run(t).Finished().Silent()
			})
		})
	}
}

func TestStrictNamesHeapsThatDiffer(t *testing.T) {
	harness.IgnoresPolicy(t)
	r := harness.Program(t, "honest", "heap").With("--policy", "strict").Run(t)
	r.Diverged()
	r.Said("allocate differently", "--policy balanced")
}

func TestSerialThreadsMayAllocateDifferently(t *testing.T) {
	harness.IgnoresPolicy(t)
	harness.Repeat(t, soakRuns, func(t *testing.T) {
		harness.Program(t, "honest", "between_sync_ops").With("--agent", "serial").Run(t).Finished()
	})
}

func TestThreadsTakeTurnsOnHeapsThatDiffer(t *testing.T) {
	harness.IgnoresPolicy(t)
	for _, name := range []string{"threads_after_small_drift", "threads_after_drift", "threads_after_hot_drift"} {
		t.Run(name, func(t *testing.T) {
			harness.Repeat(t, soakRuns, func(t *testing.T) {
				r := harness.Program(t, "honest", name).With("--no-weakening").Run(t).Finished().Said("its heap has grown differently")
				r.Require(r.SerialNotices() == 1 && r.Report().Agent == "serial", "want the serial agent, and one notice")
			})
		})
	}
	r := harness.Program(t, "honest", "allocating_threads").Run(t).Finished().Silent()
	r.Require(r.Report().Agent == "secure-woc", "heaps that are alike must keep the parallel agent")
}

func TestHeapsThatDriftAmongThreadsAreNamed(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := harness.Program(t, "honest", "drift_among_threads")
	r := command.Run(t)
	r.Diverged()
	r.Said("heaps have grown differently", "--agent serial")
	harness.Repeat(t, soakRuns, func(t *testing.T) { command.With("--agent", "serial").Run(t).Finished() })
}

func TestASignalReachesALoopOfPrivateCalls(t *testing.T) {
	for _, name := range []string{"only_mappings", "only_discards"} {
		t.Run(name, func(t *testing.T) {
			harness.Repeat(t, soakRuns, func(t *testing.T) { harness.Program(t, "honest", name).Run(t).Finished() })
		})
	}
}

func TestThreadsGiveBackPagesWithoutTheMonitor(t *testing.T) {
	const discards = 10_000
	harness.Repeat(t, soakRuns, func(t *testing.T) {
		r := harness.Program(t, "honest", "discarding_threads").Run(t).Finished().Silent()
		seen := r.Report().Stats.CallsMonitored
		r.Require((seen >= discards) == (harness.Policy() == "strict"), "the monitor saw %d calls", seen)
	})
}

func TestBusyPrivateCalls(t *testing.T) {
	for _, name := range strings.Fields("threads_and_signals forks heap other_sizes limit use_after_unmap") {
		if name == "other_sizes" && harness.Policy() == "strict" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			command := harness.Program(t, "busy", name)
			command.Native(t).Finished()
			harness.Repeat(t, soakRuns, func(t *testing.T) { command.Run(t).Finished().Silent() })
		})
	}
}

func stoppedInTime(r harness.Result) harness.Divergence {
	found := r.Diverged()
	_, err := os.Stat(filepath.Join(r.Dir, "marker"))
	r.Require(os.IsNotExist(err), "the program went on")
	return found
}

func TestAllElseNeedsAgreement(t *testing.T) {
	harness.IgnoresPolicy(t) // Under strict these stop sooner.
	for name, call := range map[string]string{
		"protect_executable": "mprotect", "map_executable": "mmap", "map_shared": "mmap", "map_file": "mmap",
		"grow_code": "mremap", "unprotect_code": "mprotect", "unmap_shared": "munmap", "protect_global": "mprotect",
		"advise_children": "madvise", "filtered_advice": "madvise",
	} {
		t.Run(name, func(t *testing.T) {
			command := harness.Program(t, "agreed", name)
			command.Native(t).Finished()
			harness.Repeat(t, soakRuns, func(t *testing.T) {
				r := command.Run(t)
				r.Require(strings.Contains(stoppedInTime(r).Summary, call+"("), "want it stopped at %s", call)
			})
		})
	}
}

func TestALeakIsNamedThoughHeapsDiffer(t *testing.T) {
	harness.IgnoresPolicy(t)
	r := harness.Program(t, "agreed", "leak").Run(t)
	stoppedInTime(r)
	r.Printed("").Said("a heap address in each replica")
}

func TestOneReplicasAddressIsNotAnothers(t *testing.T) {
	harness.IgnoresPolicy(t)
	for replica := range 2 {
		p := harness.Program(t, "agreed", "foreign_address").Start(t)
		p.Await(" ready\n")
		var start uint64
		for line := range strings.Lines(harness.ReadFile(t, fmt.Sprintf("/proc/%d/maps", harness.Children(p.Pid())[replica]))) {
			// Its page follows its reservations.
			if fields := strings.Fields(line); len(fields) == 5 && fields[1] == "---p" {
				_, err := fmt.Sscanf(fields[0], "%x-%x", new(uint64), &start)
				harness.Check(t, err)
			}
		}
		p.Send(fmt.Sprintf("%x\n", start))
		if r := p.Wait(); replica == 0 {
			r.Require(stoppedInTime(r).Syscall == "mprotect", "want it stopped at mprotect")
		} else {
			r.Ended(harness.StatusFailed).Said("or another replica's")
		}
	}
}

func TestCompilers(t *testing.T) {
	harness.IgnoresPolicy(t)
	for _, compiler := range []string{"g++", "clang++"} {
		t.Run(compiler, func(t *testing.T) {
			command := harness.Cmd(compiler, "-std=c++17", "-O2", "-c", harness.Abs(t, "testdata/containers.cc"))
			object := func(r harness.Result) string { return harness.ReadFile(t, filepath.Join(r.Dir, "containers.o")) }
			want := object(command.Native(t).Succeeded())
			harness.Repeat(t, soakRuns, func(t *testing.T) {
				r := command.Run(t).Succeeded()
				r.Require(object(r) == want, "the object differs from the native one")
				r.Require(r.Report().Diversity == "full" && !strings.Contains(r.Stderr, "diversity"), "it did not keep full diversity")
			})
		})
	}
}
