// Package faults checks, from outside, what tandem does when something goes wrong around it or is
// out of the ordinary: kills, stalls, limits, a spoilt cache, other builds. It also reads the reports.
package faults

import (
	"testing"

	"tandem/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// program compiles a C file of testdata and returns the command that runs it.
func program(t *testing.T, name string, args ...string) harness.Command {
	t.Helper()
	return harness.Cmd(append([]string{harness.Compile(t, "testdata/"+name+".c")}, args...)...)
}
