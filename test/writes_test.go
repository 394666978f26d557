package test

import (
	"strings"
	"testing"

	"tandem/test/harness"
)

func TestDeferredWritesMatchNative(t *testing.T) {
	const cases = "read_back mapped own_connection threads threads_on_connection processes exit no_further_call small_buffer errors"
	for i, name := range strings.Fields(cases) {
		program := harness.Program(t, "programs/busy_writes", name)
		t.Run(name, func(t *testing.T) { program.MatchesNative(t, 100) })
		if harness.Sampled(i) {
			t.Run(name+" with 3 replicas", func(t *testing.T) { program.With("--replicas", "3").MatchesNative(t, 10) })
		}
	}
}
