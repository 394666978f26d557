package tools

import (
	"debug/elf"
	"os"
	"slices"
	"strings"
	"testing"

	"tandem/test/harness"
)

const queue = "../testdata/lockfree/queue.c"

// withHeader returns the flags that build with the header. Its path is the same in every run, so
// that compiled programs can be kept.
func withHeader(t *testing.T, flags ...string) []string {
	t.Helper()
	path := harness.WriteFile(t, harness.Abs(t, "../../build/include"), "tandem.h", []byte(tandem(t, "header").Succeeded().Silent().Stdout))
	if harness.Built() != harness.AMD64 {
		flags = append(flags, "-Wno-atomic-alignment", "-latomic") // The ABI aligns a 64-bit integer to four bytes.
	}
	return append([]string{"-include", path, "-pedantic"}, flags...)
}

const collected = "-ffunction-sections -Wl,--gc-sections"

var linkings = []string{
	"-O0", "-O1 -s", "-O2", "-O3 -s " + collected,
	"-O2 -fno-pie -no-pie -s", "-O2 -fuse-ld=gold " + collected, "-O2 -fPIE -static-pie -s",
}

func TestQueueNeedsOnlyTheHeader(t *testing.T) {
	forSampledBuilds(t, cCompilers, linkings, func(t *testing.T, b build) {
		marked := b.compile(t, queue, withHeader(t)...)
		harness.Cmd(marked).Native(t).Finished().Silent()
		replay(t, marked, 100)
		harness.Cmd(b.compile(t, queue)).CanDiverge(t)
	})
}

func TestHeaderWithTemplatesInTwoFiles(t *testing.T) {
	producer := harness.Abs(t, "testdata/channel_producer.cc")
	forEachBuild(t, cxxCompilers, []string{"-O0 -std=c++14 " + collected, "-O2 -s -std=c++20 " + collected}, func(t *testing.T, b build) {
		replay(t, b.compile(t, "testdata/channel.cc", withHeader(t, producer)...), 100)
	})
}

func TestHeaderWithWideOperands(t *testing.T) {
	for _, b := range []build{{"gcc", nil}, {"clang", []string{"-Wno-atomic-alignment"}}} {
		t.Run(b.compiler, func(t *testing.T) {
			replay(t, b.compile(t, "testdata/wide.c", withHeader(t, "-Wl,--no-as-needed,-latomic")...), 20)
		})
	}
}

var optimisations = []string{"-O0", "-O1", "-O2 -masm=intel", "-O3 -fno-pie -no-pie"}

func TestHeaderCoversEveryBuiltin(t *testing.T) {
	harness.IgnoresPolicy(t)
	forEachBuild(t, cCompilers, optimisations, func(t *testing.T, b build) {
		flags := withHeader(t, "-Wshadow", "-Wcast-qual", "-Wconversion")
		requireSiteInEveryOp(t, b.compile(t, "testdata/builtins.c", flags...))
		requireSiteInEveryOp(t, b.compile(t, "testdata/c11.c", slices.Concat(flags, strings.Fields(collected), []string{"-DCOLLECTED"})...))
	})
	forEachBuild(t, cxxCompilers, optimisations, func(t *testing.T, b build) {
		requireSiteInEveryOp(t, b.compile(t, "testdata/builtins.cc", withHeader(t)...))
	})
}

// requireSiteInEveryOp runs a program's own checks, and requires a site in each function named op_*.
func requireSiteInEveryOp(t *testing.T, program string) {
	t.Helper()
	harness.Cmd(program).Native(t).Finished()
	sites, ops := scan(t, program).Sites, 0
	symbols, err := openELF(t, program).Symbols()
	harness.Check(t, err)
	for _, s := range symbols {
		inLibatomic := harness.Built() != harness.AMD64 && strings.Contains(s.Name, "op_exchange_wide")
		if strings.Contains(s.Name, "op_") && !inLibatomic && elf.ST_TYPE(s.Info) == elf.STT_FUNC {
			ops++
			if !slices.ContainsFunc(sites, func(at site) bool { return at.Offset-s.Value < s.Size }) {
				t.Errorf("%s has no site", s.Name)
			}
		}
	}
	if ops < 10 {
		t.Errorf("found only %d operations", ops)
	}
}

func openELF(t *testing.T, path string) *elf.File {
	t.Helper()
	f, err := elf.Open(path)
	harness.Check(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

func TestHeaderAddsNoLibraryAndNoLockedInstruction(t *testing.T) {
	harness.IgnoresPolicy(t)
	plain, marked := harness.Compile(t, queue), harness.Compile(t, queue, withHeader(t)...)
	want, err := openELF(t, plain).ImportedSymbols()
	harness.Check(t, err)
	if got, _ := openELF(t, marked).ImportedSymbols(); !slices.Equal(got, want) {
		t.Errorf("it imports %v, want %v", got, want)
	}
	if counts := scan(t, marked).Counts; counts.Atomic != 0 || counts.Marked < 6 {
		t.Errorf("want the queue's six accesses marked, and none locked; got %+v", counts)
	}
}

func TestMarksSurviveStrip(t *testing.T) {
	harness.IgnoresPolicy(t)
	program, stripped := harness.Compile(t, queue, withHeader(t)...), t.TempDir()+"/stripped"
	harness.Cmd("strip", "--strip-all", "-o", stripped, program).Native(t).Succeeded()
	if got, want := scan(t, stripped).Counts.Marked, scan(t, program).Counts.Marked; got != want || want == 0 {
		t.Errorf("%d marks are left of %d", got, want)
	}
}

func TestBadMarksAreRefused(t *testing.T) {
	program := harness.Compile(t, queue, withHeader(t)...)
	first := openELF(t, program).Section(".tandem.sites").Offset
	for name, damage := range map[string]struct {
		at   uint64
		said string
	}{
		"inside an instruction": {0, "does not match"},
		"outside the code":      {3, "does not match"},
		"a later version":       {4, "version 2"},
		"another access":        {5, "does not match"},
		"another size":          {6, "does not match"},
	} {
		t.Run(name, func(t *testing.T) {
			raw, err := os.ReadFile(program)
			harness.Check(t, err)
			raw[first+damage.at]++
			damaged := harness.WriteFile(t, t.TempDir(), "damaged", raw)
			tandem(t, "scan", damaged).Ended(harness.StatusFailed).Said(damage.said)
			harness.Cmd(damaged).Run(t).Ended(harness.StatusFailed).Said(damage.said)
		})
	}
}

func TestStoreAfterFenceNeedsNoHelp(t *testing.T) {
	forEachBuild(t, cCompilers, []string{"-O0", "-O2 -s"}, func(t *testing.T, b build) {
		program := b.compile(t, "testdata/fence.c")
		replay(t, program, 100)
		harness.Cmd(program).With("--agent", "none").CanDiverge(t)
	})
}
