// Package services checks what a service manager, a container and an operator expect of tandem.
package services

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
