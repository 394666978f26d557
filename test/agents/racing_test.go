package agents

import (
	"slices"
	"strings"
	"testing"

	"tandem/test/corpus"
	"tandem/test/harness"
	"tandem/test/workloads"
)

// These programs race. With default settings they run in parallel only because tandem has patterns
// for their sites, which must fit the builds of both releases.
func TestBuiltInSites(t *testing.T) {
	dir := t.TempDir()
	// sort shares out its work only if there are more than 128 Ki lines.
	harness.WriteFile(t, dir, "text", []byte(strings.ReplaceAll(string(corpus.Text(1, 2<<20)), " ", "\n")))
	harness.WriteFile(t, dir, "image.ppm", append([]byte("P6\n400 300\n255\n"), corpus.Text(2, 400*300*3)...))
	sort, vips := strings.Fields("sort --parallel=4 text"), strings.Fields("vips --vips-concurrency=4 gaussblur image.ppm .ppm[strip] 2")
	for name, args := range map[string][]string{"sort": sort, "vips": vips, "debian13_sort": fromDebian13(t, sort), "debian13_vips": fromDebian13(t, vips)} {
		t.Run(name, func(t *testing.T) {
			command := harness.Command{Args: args, Dir: dir}
			native := command.Native(t).Succeeded()
			native.Require(native.Stdout != "", "no output")
			if name == "vips" && harness.Policy() == "strict" {
				// Its JIT, liborc, writes code through a shared mapping of a file. Debian 13's has none.
				command.Run(t).Ended(harness.StatusFailed).Said("writable shared mapping")
				return
			}
			same := func(r harness.Result) harness.Result { return r.Succeeded().Printed(native.Stdout) }
			workloads.Workload{Command: command, Check: same}.Replay(t, "secure-woc", 100)
		})
	}
}

// fromDebian13 runs that release's program with its own loader and libraries, which 'make deps' unpacks.
func fromDebian13(t *testing.T, args []string) []string {
	usr := harness.Abs(t, "../../build/glibc/usr")
	libraries := usr + "/lib/x86_64-linux-gnu"
	return slices.Concat([]string{libraries + "/ld-linux-x86-64.so.2", "--library-path", libraries, usr + "/bin/" + args[0]}, args[1:])
}
