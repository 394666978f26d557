package profiles

import (
	"strconv"
	"strings"
	"testing"

	"tandem/test/harness"
)

func TestExtraSites(t *testing.T) {
	p := compile(t, "plain_counter.c")
	racing := harness.Cmd(p.path)
	races := "[module." + p.name + "]\nraces = true\n"
	sites := p.module() + "sites = [" + p.address("racing_load") + ", " + p.address("racing_store") + "]\n"
	harness.Repeat(t, soakRuns, func(t *testing.T) {
		used(racing.With(flags(t, races)...).Run(t).Succeeded().Said("serial agent", "has races"), "serial", "full")
		r := used(racing.With(flags(t, races, sites)...).Run(t).Succeeded().Silent(), "secure-woc", "full")
		const accesses = 2 * 4 * 20000
		r.Require(r.Report().Stats.SyncOps >= accesses, "not every access was ordered")
	})
}

func TestPatterns(t *testing.T) {
	const fitting = "[module.plain_counter]\nraces = true\npatterns.draw = { function = \"draw\", size = 8 }\n"
	for _, level := range []string{"-O1", "-O3"} {
		t.Run(level, func(t *testing.T) {
			racing := harness.Cmd(harness.Compile(t, "testdata/plain_counter.c", level)).With(flags(t, fitting)...)
			harness.Repeat(t, soakRuns, func(t *testing.T) { used(racing.Run(t).Succeeded().Silent(), "secure-woc", "full") })
		})
	}
	t.Run("one_fits_nothing", func(t *testing.T) {
		r := harness.Cmd(compile(t, "plain_counter.c").path).With(flags(t, fitting+`patterns.gone.calls = ["poll"]`)...).Run(t)
		used(r.Succeeded().Said("my.toml:5", `"gone" fits no access`, "serial agent"), "serial", "full")
	})
}

func TestImplicitInputs(t *testing.T) {
	p := compile(t, "pointer_table.c")
	bySymbol := flags(t, "[module.pointer_table]\nimplicit-inputs = [\"hash_pointer\", \"hash_deeply\"]")
	byAddress := flags(t, p.module()+"implicit-inputs = ["+p.address("hash_pointer")+", "+p.address("hash_deeply")+"]")
	harness.Cmd(p.path, "1", "100").Run(t).Diverged()
	for name, run := range map[string]struct {
		threads, keys int
		flags         []string
	}{
		"few_calls":   {1, 8, bySymbol},
		"many_calls":  {1, 200_000, byAddress},
		"threads":     {4, 20_000, bySymbol},
		"replicas":    {3, 2000, append([]string{"-n", "4"}, bySymbol...)},
		"serial":      {3, 2000, append([]string{"--agent", "serial"}, bySymbol...)},
		"total_order": {3, 2000, append([]string{"--agent", "total-order"}, bySymbol...)},
	} {
		t.Run(name, func(t *testing.T) {
			keys := strconv.Itoa(run.keys)
			harness.Repeat(t, soakRuns, func(t *testing.T) {
				r := harness.Cmd(p.path, strconv.Itoa(run.threads), keys).With(run.flags...).Run(t).Succeeded().Silent()
				r.Require(strings.Count(r.Stdout, keys+" keys") == run.threads, "a table is incomplete")
			})
		})
	}
}

// Each of these seeds its random numbers from an address.
func TestSeedsKeepFullDiversity(t *testing.T) {
	for name, args := range map[string][]string{
		"gnulib":  {"mktemp", "-p", "."},
		"glibc":   {harness.Compile(t, "testdata/threaded_names.c")},
		"static":  {harness.Compile(t, "testdata/threaded_names.c", "-static-pie")},
		"bash":    {"bash", "-c", "echo $RANDOM $RANDOM $(echo $RANDOM $RANDOM)"},
		"openssl": {"openssl", "rand", "-hex", "16"},
	} {
		t.Run(name, func(t *testing.T) {
			harness.Repeat(t, soakRuns, func(t *testing.T) {
				command := harness.Cmd(args...).With("--no-weakening")
				first, second := command.Run(t).Succeeded().Silent(), command.Run(t).Succeeded().Silent()
				second.Require(first.Stdout != second.Stdout, "two runs drew the same numbers")
			})
		})
	}
}
