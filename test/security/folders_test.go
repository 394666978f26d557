package security_test

import (
	"strings"
	"testing"

	"tandem/test/harness"
)

// leavingFiles returns the flags of a profile that leaves the folder "kept" to the leader.
func leavingFiles(t *testing.T) []string {
	const profile = "version = 1\n[program.stale]\nleader-files = [\"kept\"]\n"
	return []string{"--profile", harness.WriteFile(t, t.TempDir(), "profile.toml", []byte(profile))}
}

func TestFilesUnderAProfilesFolderAreTheLeaders(t *testing.T) {
	withAndWithoutAgent(t, compile(t, "stale"), "inside", func(t *testing.T, c harness.Command) {
		r := requireNoHarm(t, c.Run(t))
		r.Require(strings.HasSuffix(r.Diverged().File, "/kept/below/file"), "want the file in the report")

		c = c.With(leavingFiles(t)...)
		if harness.Policy() == "strict" {
			requireNoHarm(t, c.Run(t)).Said("--policy strict").Diverged()
			return
		}
		r = requireHarm(t, c.Run(t)).Said("weakened", "files under kept to the leader")
		r.Require(len(r.Report().Weakened) == 1, "want one weakening in the report")
		requireNoHarm(t, c.With("--no-weakening").Run(t)).Ended(harness.StatusFailed).Said("--no-weakening", "to the leader")
	})
}

func TestWritesAroundAProfilesFolderAreCompared(t *testing.T) {
	for _, name := range []string{"beside", "dot_dot", "symbolic_link", "hard_link", "moved_out", "relinked_out", "longer_name", "fifo", "socket", "offset", "swapped", "swapped_for_a_pipe"} {
		t.Run(name, func(t *testing.T) {
			c, runs := harness.Program(t, "stale", name).With(leavingFiles(t)...), 1
			if strings.HasPrefix(name, "swapped") {
				runs = 100
			}
			requireHarm(t, c.Native(t))
			harness.Repeat(t, runs, func(t *testing.T) {
				r := requireNoHarm(t, c.Run(t))
				r.Require(strings.Contains(r.Diverged().Syscall, "write"), "want a write stopped")
			})
		})
	}
}
