package test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"tandem/test/harness"
)

func TestConnectionsThatTheMonitorAcceptsMatchNative(t *testing.T) {
	for i, name := range strings.Fields("numbers flags options registration crowd errors owner threads") {
		program := harness.Program(t, "programs/busy_connections", name)
		if harness.Policy() != "strict" || harness.Sampled(i) {
			t.Run(name, func(t *testing.T) { program.MatchesNative(t, 100) })
		}
	}
	t.Run("threads under serial", func(t *testing.T) {
		harness.Program(t, "programs/busy_connections", "threads").With("--agent", "serial").MatchesNative(t, 20)
	})
}

func TestABusyServersConnectionNeverReachesTheLeader(t *testing.T) {
	harness.Repeat(t, 20, func(t *testing.T) {
		p := harness.Program(t, "programs/busy_connections", "held").Start(t)
		var leader, fd int
		_, err := fmt.Sscanf(p.Await("\n"), "%d has %d", &leader, &fd)
		harness.Check(t, err)
		_, err = os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", leader, fd))
		p.Wait().Succeeded().Require(os.IsNotExist(err) == (harness.Policy() != "strict"), "looking for it in the leader gives: %v", err)
	})
}
