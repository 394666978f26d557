// Package test checks, from outside, that tandem runs one threaded process in lock-step
// and stops it when its replicas diverge.
package test

import (
	"testing"

	"tandem/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func replicasOf(t *testing.T, tandem *harness.Process, want int) []int {
	t.Helper()
	replicas := harness.Children(tandem.Pid())
	if len(replicas) != want {
		t.Fatalf("tandem has the children %v, want %d replicas", replicas, want)
	}
	return replicas
}
