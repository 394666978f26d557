package test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tandem/test/harness"
)

// The scanner knows C libraries by their structure. These tests run the threaded programs on
// libraries other than the system's.

func TestThreadsOnSecondGlibc(t *testing.T) {
	libraries := harness.Abs(t, "../build/glibc/usr/lib/x86_64-linux-gnu")
	if _, err := os.Stat(libraries); err != nil {
		t.Fatalf("%v; run make deps", err)
	}
	// Unlike DT_RUNPATH, DT_RPATH also serves the libraries' own needs.
	link := "-Wl,--disable-new-dtags,-rpath=" + libraries + ",--dynamic-linker=" + libraries + "/ld-linux-x86-64.so.2"
	harness.ForSampledSources(t, "testdata/threads/*.c*", func(t *testing.T, source string) {
		command := harness.Cmd(harness.Compile(t, source, link, "-fopenmp", "-Wl,--as-needed"))
		replay(t, command, 20)

		command.Env = []string{"LD_TRACE_LOADED_OBJECTS=1"}
		r := command.Native(t)
		r.Require(strings.Contains(r.Stdout, libraries+"/libc.so.6") && !strings.Contains(r.Stdout, "=> /lib"), "it uses the system's libraries")
	})
}

// muslSources leaves out C++, OpenMP, and the programs that need glibc's libraries or its adaptive mutex.
func muslSources(t *testing.T) []string {
	sources, err := filepath.Glob("testdata/threads/*.c")
	harness.Check(t, err)
	return slices.DeleteFunc(sources, func(source string) bool {
		name := filepath.Base(source)
		return strings.HasPrefix(name, "omp_") || name == "mutex_adaptive.c" || name == "dlopen.c"
	})
}

func TestThreadsOnMusl(t *testing.T) {
	// musl-gcc does not know -static-pie, so this names the start files itself.
	const lib = "/usr/lib/x86_64-linux-musl/"
	staticPIE := []string{"-nostartfiles", lib + "rcrt1.o", lib + "crti.o", lib + "crtn.o", "-Wl,-static,--no-dynamic-linker"}
	for l, link := range []struct {
		name  string
		flags []string
	}{{"dynamic", nil}, {"static-pie", staticPIE}, {"stripped", append(staticPIE, "-s")}} {
		flags := append([]string{"-include", harness.Abs(t, "testdata/musl.h")}, link.flags...)
		for s, source := range muslSources(t) {
			if !harness.Sampled(l, s) {
				continue
			}
			t.Run(link.name+"/"+strings.TrimSuffix(filepath.Base(source), ".c"), func(t *testing.T) {
				replay(t, harness.Cmd(harness.CompileWith(t, "musl-gcc", source, flags...)), 20)
			})
		}
	}
}

func TestLastThreadExitsOnMusl(t *testing.T) {
	replay(t, harness.Cmd(harness.CompileWith(t, "musl-gcc", "testdata/programs/last_thread.c")), 20)
}
