package i386

import (
	"strconv"
	"strings"
	"testing"

	"tandem/test/harness"
)

func program(t *testing.T, name string, args ...string) harness.Command {
	t.Helper()
	return harness.Cmd(append([]string{harness.Compile(t, "testdata/"+name+".c", "-m32")}, args...)...)
}

func TestAProgramThatOutgrowsItsShareIsTold(t *testing.T) {
	harness.IgnoresPolicy(t)
	for _, way := range []string{"mmap", "brk", "mremap"} {
		t.Run(way, func(t *testing.T) {
			gets := func(flags ...string) (int, harness.Result) {
				r := program(t, "greedy", way).With(flags...).Run(t).Succeeded().Said("ENOMEM")
				mebibytes, err := strconv.Atoi(strings.TrimSpace(r.Stdout))
				harness.Check(t, err)
				return mebibytes, r
			}
			share, r := gets()
			r.Said("--diversity code").Require(share >= 400 && r.Report().Diversity == "full", "want 400 MiB or more, with full diversity")
			all, r := gets("--diversity", "code")
			r.Require(all > share*3/2 && !strings.Contains(r.Stderr, "--diversity code"), "want far more than %d MiB, and no advice", share)
		})
	}
}

func TestALibraryWithTextRelocationsRunsUnderSerial(t *testing.T) {
	library := harness.Compile(t, "testdata/relocated.c", "-m32", "-fno-pic", "-shared", "-Wl,-z,notext")
	c := harness.Cmd(harness.Compile(t, "testdata/relocated.c", "-m32", "-DPROGRAM", library))
	harness.Repeat(t, soakRuns, func(t *testing.T) {
		c.Run(t).Succeeded().Printed("2000\n").Said("serial agent", "not position-independent")
	})
	c.With("--agent", "woc").Run(t).Ended(harness.StatusFailed).Said("the loader changes the sync op", "--agent serial")
}

func TestCallsThatOnlyI386Has(t *testing.T) { program(t, "old_calls").MatchesNative(t, soakRuns) }

// A filter stands in for a kernel without 32-bit support.
func TestDoctorNotesAMachineWithout32Bits(t *testing.T) {
	harness.IgnoresPolicy(t)
	doctor := harness.TandemCmd(t, "doctor")
	doctor.Native(t).Succeeded().Shows("ok    i386")
	doctor.Caller = harness.Program(t, "only_64").Args
	doctor.Native(t).Succeeded().Shows("note  i386", "CONFIG_IA32_EMULATION")
}

// Such a kernel fails execve with ENOEXEC.
func TestAProgramThatTheKernelTurnsDownIsExplained(t *testing.T) {
	harness.IgnoresPolicy(t)
	c := program(t, "greedy")
	c.Caller = harness.Program(t, "only_64", "--execve").Args
	c.Run(t).Ended(harness.StatusFailed).Said("i386", "CONFIG_IA32_EMULATION")
}
