package agents

import (
	"strings"
	"testing"

	"tandem/test/corpus"
	"tandem/test/harness"
	"tandem/test/workloads"
)

// These programs race. With default settings they run in parallel only because tandem has lists
// of sites for their builds; after an upgrade, docs/agents.md says how to renew those.
func TestBuiltInSites(t *testing.T) {
	dir := t.TempDir()
	// sort shares out its work only if there are more than 128 Ki lines.
	harness.WriteFile(t, dir, "text", []byte(strings.ReplaceAll(string(corpus.Text(1, 2<<20)), " ", "\n")))
	harness.WriteFile(t, dir, "image.ppm", append([]byte("P6\n400 300\n255\n"), corpus.Text(2, 400*300*3)...))
	for name, line := range map[string]string{"sort": "sort --parallel=4 text", "vips": "vips --vips-concurrency=4 gaussblur image.ppm .ppm[strip] 2"} {
		t.Run(name, func(t *testing.T) {
			command := harness.Command{Args: strings.Fields(line), Dir: dir}
			native := command.Native(t).Succeeded()
			native.Require(native.Stdout != "", "no output")
			if name == "vips" && harness.Policy() == "strict" {
				// Its JIT, liborc, writes code through a shared mapping of a file.
				command.Run(t).Ended(harness.StatusFailed).Said("writable shared mapping")
				return
			}
			same := func(r harness.Result) harness.Result { return r.Succeeded().Printed(native.Stdout) }
			workloads.Workload{Command: command, Check: same}.Replay(t, "secure-woc", 100)
		})
	}
}
