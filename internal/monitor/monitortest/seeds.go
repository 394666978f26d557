package monitortest

import (
	"flag"
	"fmt"
	"testing"

	"tandem/internal/calls"
	"tandem/internal/monitor/replica"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first `seed` of each property test")
	moreSeeds = flag.Uint64("seeds", 1, "multiply the number of seeds by this `factor`")
)

// EachSeed runs a test with a number of seeds, up to its first failure. A failure's name gives its seed.
func EachSeed(t *testing.T, count uint64, test func(t *testing.T, seed uint64)) {
	t.Helper()
	for seed := *firstSeed; seed < *firstSeed+count**moreSeeds; seed++ {
		if !t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { test(t, seed) }) {
			return
		}
	}
}

// NewRandomRig returns a rig with an agent, whose number of replicas and polling the seed chooses.
func NewRandomRig(t testing.TB, seed uint64, policy calls.Policy) *Rig {
	r := NewRig(t, seed, 2+int(seed%3), policy)
	r.Mailboxes, r.Polling = true, replica.Polling(r.Random.IntN(3))
	return r
}
