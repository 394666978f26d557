// Package hunting tests the way from an alarm to the bug: explain, cores, crash notices and signatures.
package hunting

import (
	"fmt"
	"strings"
	"testing"

	"tandem/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const source = "testdata/bugs.cc"

// The leaks of that program, and the ways in which it prints them.
var (
	leaks = []string{"use_after_free", "over_read", "uninitialised"}
	ways  = []string{"fwrite", "printf", "cout", "unsynced", "string", "write"}
)

// buggy returns the command that runs it with an empty line of input.
func buggy(t *testing.T, optimise string, args ...string) harness.Command {
	t.Helper()
	c := harness.Cmd(append([]string{harness.Compile(t, source, optimise, "-fno-optimize-sibling-calls")}, args...)...)
	c.Input = []byte("\n")
	return c
}

// placeOf returns the file and line that a comment marks.
func placeOf(t *testing.T, mark string) string {
	t.Helper()
	before, _, found := strings.Cut(harness.ReadFile(t, source), "// "+mark+"\n")
	if !found {
		t.Fatalf("no line is marked %s", mark)
	}
	return fmt.Sprint("bugs.cc:", strings.Count(before, "\n")+1)
}
