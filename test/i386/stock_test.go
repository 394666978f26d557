package i386

import (
	"os"
	"testing"

	"tandem/test/corpus"
	"tandem/test/harness"
)

// stock returns a command of Debian's i386 builds, which are first on its path.
func stock(t *testing.T, program string, args ...string) harness.Command {
	t.Helper()
	root := harness.Abs(t, "../../build/i386")
	if _, err := os.Stat(root); err != nil {
		t.Fatalf("%v; run make deps", err)
	}
	c := harness.Cmd(append([]string{root + program}, args...)...)
	c.Env = []string{"LD_LIBRARY_PATH=" + root + "/lib/i386-linux-gnu:" + root + "/usr/lib/i386-linux-gnu", "ROOT=" + root}
	return c
}

func TestStockCompressors(t *testing.T) {
	input := harness.WriteFile(t, t.TempDir(), "text", corpus.Text(1, 512<<10))
	t.Run("xz", func(t *testing.T) {
		stock(t, "/usr/bin/xz", "-T4", "-1", "--block-size=64KiB", "-c", input).MatchesNative(t, soakRuns)
	})
	t.Run("pigz", func(t *testing.T) { stock(t, "/usr/bin/pigz", "-p4", "-b32", "-c", input).MatchesNative(t, soakRuns) })
}

// Each kind of program starts the other, and they talk through pipes and signals.
const mixedTree = `
	trap 'echo caught' USR1
	sh -c 'kill -USR1 $PPID'
	seq 5000 | $ROOT/usr/bin/pigz -p2 | gzip -d | $ROOT/usr/bin/xz -T2 -0 | xz -d | cksum
	sh -c 'exec $ROOT/bin/dash -c "exit 3"'; echo $?
	for i in 1 2 3; do (echo $((i * i)) >file$i) & done; wait
	cat file*`

func TestStockShellsInAMixedTree(t *testing.T) {
	for _, shell := range []string{"dash", "bash"} {
		t.Run(shell, func(t *testing.T) { stock(t, "/bin/"+shell, "-c", mixedTree).MatchesNative(t, soakRuns) })
	}
	stock(t, "/bin/bash", "-c", "echo $RANDOM").Run(t).Succeeded().Silent()
}
