// Package test checks, from outside, that tandem runs one threaded process in lock-step
// and stops it when its replicas diverge.
package test

import (
	"testing"

	"tandem/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// program compiles a C file of testdata/programs and returns the command that runs it.
func program(t *testing.T, name string, args ...string) harness.Command {
	t.Helper()
	return harness.Cmd(append([]string{harness.Compile(t, "testdata/programs/"+name+".c")}, args...)...)
}
