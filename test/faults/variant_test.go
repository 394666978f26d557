package faults

import (
	"debug/elf"
	"fmt"
	"slices"
	"strconv"
	"testing"

	"tandem/test/harness"
)

const varied = "testdata/varied.c"

func fixedAt(t *testing.T, base string, flags ...string) string {
	t.Helper()
	return harness.Compile(t, varied, append(flags, "-fno-pie", "-no-pie", "-Wl,-Ttext-segment="+base)...)
}

// together returns the command that runs each build as one replica.
func together(builds []string, args ...string) harness.Command {
	command := harness.Cmd(append(builds[:1:1], args...)...).With("-n", strconv.Itoa(len(builds)))
	for _, variant := range builds[1:] {
		command = command.With("--variant", variant)
	}
	return command
}

func TestVariantsRunTogether(t *testing.T) {
	gcc, low, high := harness.Compile(t, varied), fixedAt(t, "0x400000"), fixedAt(t, "0x10000000", "-O0")
	for name, builds := range map[string][]string{
		"compilers and levels": {gcc, harness.Compile(t, varied, "-O0", "-s"), harness.CompileWith(t, "clang", varied), harness.CompileWith(t, "clang", varied, "-O0")},
		"fixed addresses":      {low, high},
		"fixed and movable":    {high, gcc, low},
		"static":               {fixedAt(t, "0x400000", "-static"), fixedAt(t, "0x10000000", "-static", "-O0")},
	} {
		t.Run(name, func(t *testing.T) { together(builds).With("--no-weakening").MatchesNative(t, 50) })
	}
	t.Run("parallel agent", func(t *testing.T) {
		together([]string{gcc, high}).With("--agent", "secure-woc").MatchesNative(t, 50)
	})
}

func TestFixedBuildsThatOverlapAreAWeakening(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := together([]string{fixedAt(t, "0x400000"), fixedAt(t, "0x10000000", "-O0")}, "plain")
	command.With("-n", "3").Run(t).Succeeded().Said("weakened", "fixed-address")
}

func TestVariantStopsReuseOfFixedCode(t *testing.T) {
	harness.IgnoresPolicy(t)
	builds := []string{fixedAt(t, "0x400000"), fixedAt(t, "0x10000000", "-O0")}
	for aim, build := range builds {
		alone, both := harness.Cmd(build, "jump"), together(builds, "jump")
		alone.Input = fmt.Appendf(nil, "%#x\n", addressOf(t, build, "hijacked"))
		both.Input = alone.Input
		alone.Run(t).Printed("handled\nhijacked\n")

		r := both.Run(t).Printed("handled\n")
		stack := r.Diverged().Replicas[aim].Backtrace
		r.Require(slices.ContainsFunc(stack, func(f harness.Frame) bool { return f.Function == "hijacked" }), "want replica %d in its own hijacked()", aim)
	}
}

func addressOf(t *testing.T, path, name string) uint64 {
	t.Helper()
	file, err := elf.Open(path)
	harness.Check(t, err)
	defer file.Close()
	symbols, err := file.Symbols()
	harness.Check(t, err)
	return symbols[slices.IndexFunc(symbols, func(s elf.Symbol) bool { return s.Name == name })].Value
}

func TestVariantsWithSyncOpsOfTheirOwn(t *testing.T) {
	harness.IgnoresPolicy(t)
	command := together([]string{harness.Compile(t, "testdata/counter.c"), harness.CompileWith(t, "clang", "testdata/counter.c", "-O0")})
	command.MatchesNative(t, 50)
	command.With("--agent", "woc").Run(t).Ended(harness.StatusFailed).Said("counter.c:", "--agent serial").Printed("")
}

func TestUnfitVariantsAreRefused(t *testing.T) {
	harness.IgnoresPolicy(t)
	gcc, script := harness.Compile(t, varied), harness.WriteFile(t, t.TempDir(), "script", []byte("#!/bin/sh\necho ran\n"))
	for why, command := range map[string]harness.Command{
		"no such file":      together([]string{gcc, "/nonexistent"}),
		"not an ELF":        together([]string{gcc, script}),
		"compiled programs": together([]string{script, gcc}),
		"same libraries":    together([]string{gcc, fixedAt(t, "0x400000", "-static")}),
		"--replicas 3":      together([]string{gcc, gcc, gcc}).With("-n", "2"),
	} {
		command.Run(t).Ended(harness.StatusFailed).Said(why).Printed("")
	}
}

func TestAnotherProgramAsVariantDiverges(t *testing.T) {
	harness.IgnoresPolicy(t)
	r := together([]string{harness.Compile(t, varied), harness.Compile(t, "testdata/counter.c")}).Run(t).Printed("")
	r.Said("--variant").Diverged()
}
