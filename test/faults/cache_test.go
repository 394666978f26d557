package faults

import (
	"testing"

	"tandem/test/harness"
)

func TestRunsShareAnEmptyCache(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := program(t, "counter")
	command.Env = []string{"XDG_CACHE_HOME=" + t.TempDir()}
	for _, p := range []*harness.Process{command.Start(t), command.Start(t)} {
		p.Wait().Succeeded().Silent().Printed("2000\n")
	}
	command.Run(t).Succeeded().Silent().Printed("2000\n")
}
