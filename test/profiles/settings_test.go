package profiles

import (
	"fmt"
	"testing"

	"tandem/test/harness"
)

const lowered = "[program.address]\nagent = \"woc\"\ndiversity = \"code\"\n"

func TestSettings(t *testing.T) {
	p := compile(t, "address.c")
	leak := harness.Cmd(p.path)
	t.Run("none", func(t *testing.T) { leak.Run(t).Diverged() })
	t.Run("applied", func(t *testing.T) {
		used(weakenedOnce(leak.With(flags(t, lowered)...).Run(t), "my.toml:2"), "woc", "code")
	})
	t.Run("no_diversity", func(t *testing.T) {
		r := leak.With(flags(t, "[program.address]\ndiversity = \"none\"\n")...).Run(t)
		used(weakenedOnce(r, "no exploit is detected"), "secure-woc", "none")
	})
	t.Run("for_another_program", func(t *testing.T) {
		used(harness.Cmd("true").With(flags(t, lowered)...).Run(t).Succeeded().Silent(), "secure-woc", "full")
	})
	t.Run("for_each_descendant", func(t *testing.T) {
		r := harness.Cmd("dash", "-c", `"$0" && "$0"`, p.path).With(flags(t, lowered)...).Run(t)
		used(weakenedOnce(r, "address runs with diversity code"), "secure-woc", "full")
	})
	t.Run("flags_outrank_it", func(t *testing.T) {
		r := leak.With(flags(t, lowered)...).With("--diversity", "full", "--agent", "total-order").Run(t)
		used(r, "total-order", "full").Diverged()
	})
	t.Run("the_later_outranks", func(t *testing.T) {
		used(leak.With(flags(t, lowered, "[program.\"addr*\"]\nagent = \"serial\"\n")...).Run(t).Succeeded(), "serial", "code")
	})
	t.Run("refused", func(t *testing.T) {
		leak.With(flags(t, lowered)...).With("--no-weakening").Run(t).Ended(harness.StatusFailed).Said("--no-weakening").Printed("")
	})
	t.Run("by_build_id", func(t *testing.T) {
		text := fmt.Sprintf("[program.renamed]\nbuild-id = %q\ndiversity = \"code\"\n", p.buildID)
		weakenedOnce(leak.With(flags(t, text)...).Run(t), "diversity code")
	})
	t.Run("for_another_build", func(t *testing.T) {
		leak.With(flags(t, lowered+`build-id = "0badc0de"`)...).Run(t).Said("my.toml:2", "not applied", "0badc0de", p.buildID).Diverged()
	})
}

func TestPageShift(t *testing.T) {
	lowBits := harness.Cmd(compile(t, "address.c").path, "code")
	lowBits.Run(t).Diverged()
	unshifted := lowBits.With(flags(t, "[program.address]\npage-shift = false\n")...)
	used(weakenedOnce(unshifted.Run(t), "no page shift"), "secure-woc", "full")
	unshifted.With("--no-weakening").Run(t).Ended(harness.StatusFailed)
}

func TestMistakes(t *testing.T) {
	p := compile(t, "plain_counter.c")
	inside := fmt.Sprintf(`"%#x"`, p.symbols["racing_load"]+1)
	for name, mistake := range map[string]struct{ text, place, words string }{
		"key":         {"[program.x]\nagnet = \"woc\"", "my.toml:3", "agent, build-id"},
		"value":       {"[program.x]\n\ndiversity = \"ful\"", "my.toml:4", `"full", "code"`},
		"not_code":    {p.module() + "sites = [\"0xffffff\"]", "my.toml:4", "no known function"},
		"no_access":   {p.module() + "sites = [" + p.address("_start") + "]", "my.toml:4", "does not load or store"},
		"inside":      {p.module() + "sites = [\n" + p.address("racing_load") + ",\n" + inside + "]", "my.toml:6", "no instruction starts"},
		"no_symbol":   {p.module() + `implicit-inputs = ["missing"]`, "my.toml:4", "no function has that symbol"},
		"no_function": {p.module() + "implicit-inputs = [" + inside + "]", "my.toml:4", "no function starts"},
	} {
		t.Run(name, func(t *testing.T) {
			r := harness.Cmd(p.path).With(flags(t, mistake.text)...).Run(t).Ended(harness.StatusFailed)
			r.Said(mistake.place, mistake.words).Printed("").Require(r.Report().Outcome == "error", "the outcome is not error")
		})
	}
	harness.Cmd(p.path).With("--profile", "absent.toml").Run(t).Ended(harness.StatusFailed).Said("absent.toml", "no such file")
}

func TestBuiltIn(t *testing.T) {
	reference := harness.Cmd("perl", "-e", `print \1`)
	used(weakenedOnce(reference.Run(t), "perl runs with diversity code"), "secure-woc", "code")
	reference.With("--diversity", "full").Run(t).Diverged()
	reference.With(flags(t, "[program.perl]\ndiversity = \"full\"\n")...).Run(t).Diverged()
	reference.With("--no-weakening").Run(t).Ended(harness.StatusFailed)

	used(harness.Cmd("python3", "-c", "print(object())").Run(t).Succeeded(), "serial", "code")
	parallel := harness.Compile(t, "testdata/address.c", "-Wl,--no-as-needed", "-l:libjemalloc.so.2")
	used(harness.Cmd(parallel).Run(t).Ended(harness.StatusDiverged), "secure-woc", "full")
	linked := harness.Compile(t, "testdata/address.c", "-rdynamic", "-Wl,--defsym=mallctl=main") // as if it had jemalloc inside
	used(harness.Cmd(linked).Run(t).Ended(harness.StatusDiverged), "serial", "full")
	used(harness.Cmd(linked).With("--agent", "woc", "--diversity", "code").Run(t).Succeeded(), "woc", "code")
	used(harness.Cmd(harness.Tandem(t), "version").Run(t).Succeeded(), "serial", "code")
}
