package faults

import (
	"crypto/sha256"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"tandem/test/harness"
)

// family returns a process and its descendants.
func family(pid int) []int {
	all := []int{pid}
	for i := 0; i < len(all); i++ {
		all = append(all, harness.Children(all[i])...)
	}
	return all
}

// The harness fails a run that hangs or leaves a process behind.
func TestKillLeavesNothing(t *testing.T) {
	const killsInRun = 5
	command := program(t, "busy")
	harness.Repeat(t, 1000/killsInRun, func(t *testing.T) {
		// The name is the seed, so that -run can repeat one run.
		random := rand.New(rand.NewChaCha8(sha256.Sum256([]byte(t.Name()))))
		for range killsInRun {
			killAtRandom(t, command, random)
		}
	})
}

func killAtRandom(t *testing.T, command harness.Command, random *rand.Rand) {
	p := command.With("-n", []string{"2", "3"}[random.IntN(2)]).Start(t)
	// Half of the kills fall in the start-up, with most weight on its first moments.
	if random.IntN(2) == 0 {
		p.Await("round\n")
	}
	time.Sleep(time.Duration(random.Int64N(int64(time.Millisecond) << random.IntN(8))))
	if random.IntN(3) == 0 {
		p.Signal(syscall.SIGKILL)
		p.Wait().Ended(harness.KilledBy(syscall.SIGKILL))
		return
	}
	var replicas []int
	p.Until("a replica", func() bool { replicas = family(p.Pid())[1:]; return len(replicas) > 0 })
	// A child may have ended by itself before the signal comes, and the run then succeeds.
	_ = syscall.Kill(replicas[random.IntN(len(replicas))], syscall.SIGKILL)
	const lostChild = 3
	r := p.Wait()
	switch r.Status {
	case 0, lostChild, harness.KilledBy(syscall.SIGKILL):
		r.Silent()
	case harness.StatusDiverged:
		r.Diverged()
	default:
		r.Ended(harness.StatusFailed).Said("killed")
	}
}
