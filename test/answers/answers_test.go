// Package answers checks that a program gets the kernel's answer where tandem might give another.
package answers

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tandem/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// forEachCase runs a test for each case of a program: as it is, in a busy process, and under serial.
func forEachCase(t *testing.T, program string, test func(*testing.T, harness.Command)) {
	for i, name := range strings.Fields(harness.Program(t, program).Native(t).Succeeded().Stdout) {
		for m, mode := range []struct {
			name    string
			command harness.Command
		}{
			{"cold", harness.Program(t, program, name)},
			{"hot", harness.Program(t, program, name, "hot")},
			{"serial", harness.Program(t, program, name, "hot").With("--agent", "serial")},
		} {
			// The busy process is where the policies differ.
			if mode.name == "hot" || harness.Sampled(i, m) {
				t.Run(name+"/"+mode.name, func(t *testing.T) { test(t, mode.command) })
			}
		}
	}
}

func TestAnswersMatchNative(t *testing.T) {
	for program, soakRuns := range map[string]int{"errors": 10, "bytes": 10, "mapped": 10, "ignored": 100, "async": 100} {
		if program == "mapped" && harness.Policy() == "strict" {
			continue // It refuses writable shared files.
		}
		t.Run(program, func(t *testing.T) {
			forEachCase(t, program, func(t *testing.T, command harness.Command) { command.MatchesNative(t, soakRuns) })
		})
	}
}

func TestWhatTheKernelReadsIsCompared(t *testing.T) {
	forEachCase(t, "leaks", func(t *testing.T, command harness.Command) {
		command.Native(t).Finished()
		r := command.Run(t)
		r.Diverged()
		written, _ := os.ReadFile(filepath.Join(r.Dir, "marker"))
		r.Require(len(written) == 0, "it has written %q", written)
	})
}

func TestSystemToolsNeedNoNotice(t *testing.T) {
	harness.IgnoresPolicy(t)
	for _, line := range []string{"ping -c1 -q 127.0.0.1", "ping -c1 -q ::1", "lsns", "setarch i686 -R uname -m", "filefrag -v /bin/ls",
		"ip address", "ss -tni", "numactl --localalloc numactl --show", "ps -e"} {
		t.Run(strings.Fields(line)[0], func(t *testing.T) {
			command := harness.Cmd(strings.Fields(line)...)
			native := command.Native(t)
			r := command.Run(t).Ended(native.Status)
			r.Require(r.Stderr == native.Stderr && (r.Stdout == "") == (native.Stdout == ""), "natively it gives %v", native)
		})
	}
}
