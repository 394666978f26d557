package sites

import (
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"tandem/internal/image"
	"tandem/internal/image/imagetest"
)

// scanned is a file's sites, and the symbols to find them by.
type scanned struct {
	path    string
	symbols []image.Symbol
	sites   []Site
}

func scan(t *testing.T, f *image.File) *List {
	t.Helper()
	list, err := Scan(f)
	if err != nil {
		t.Fatal(err)
	}
	if !list.fits(f) {
		t.Fatal("the list does not fit the file that it was made from")
	}
	return list
}

// scanStripped builds a fixture, and scans it with its symbols removed.
func scanStripped(t *testing.T, compiler string, args ...string) scanned {
	t.Helper()
	path := imagetest.Build(t, compiler, args...)
	symbols := imagetest.Open(t, path).Symbols()
	if output, err := exec.Command("strip", path).CombinedOutput(); err != nil {
		t.Fatalf("strip: %v\n%s", err, output)
	}
	return scanned{path, symbols, scan(t, imagetest.Open(t, path)).Sites}
}

func scanLibrary(t *testing.T, name string) scanned {
	t.Helper()
	f := imagetest.Library(t, name)
	return scanned{symbols: f.Symbols(), sites: scan(t, f).Sites}
}

func (s scanned) symbol(t *testing.T, name string) image.Symbol {
	t.Helper()
	i := slices.IndexFunc(s.symbols, func(sym image.Symbol) bool { return sym.Name == name })
	if i < 0 {
		t.Fatalf("there is no symbol %s", name)
	}
	return s.symbols[i]
}

func (s scanned) kindsIn(sym image.Symbol) []Kind {
	var kinds []Kind
	for _, site := range s.sites {
		if uint64(site.Addr-sym.Addr) < sym.Size {
			kinds = append(kinds, site.Kind)
		}
	}
	return kinds
}

func (s scanned) wantPlain(t *testing.T, want bool, names ...string) {
	t.Helper()
	for _, name := range names {
		if kinds := s.kindsIn(s.symbol(t, name)); slices.Contains(kinds, Plain) != want {
			t.Errorf("%s has sites %v; want a plain one: %v", name, kinds, want)
		}
	}
}

func TestRules(t *testing.T) {
	for _, build := range []string{
		"gcc testdata/rules.c -O0",
		"gcc testdata/rules.c -O2",
		"gcc testdata/rules.c -O2 -fno-pie -no-pie",
		"gcc testdata/rules.c -O2 -fPIC -shared -fno-plt",
		"gcc testdata/rules.c -Os -fcf-protection -static-pie",
		"g++ testdata/rules.cc -O2",
		"g++ testdata/rules.cc -O2 -static-pie",
		"gcc testdata/rules.c -m32 -O0",
		"gcc testdata/rules.c -m32 -O2",
		"gcc testdata/rules.c -m32 -O2 -fno-pie -no-pie",
		"gcc testdata/rules.c -m32 -O2 -fPIC -shared",
		"gcc testdata/rules.c -m32 -Os -static-pie",
		"g++ testdata/rules.cc -m32 -O2",
		"g++ testdata/rules.cc -m32 -O2 -static",
	} {
		t.Run(build, func(t *testing.T) {
			words := strings.Fields(build)
			s := scanStripped(t, words[0], words[1:]...)
			cases := 0
			for _, sym := range s.symbols {
				want, _, _ := strings.Cut(sym.Name, "_")
				if !slices.Contains([]string{"plain", "fenced", "clear"}, want) || strings.Contains(sym.Name, ".") || sym.Name == "clear_once_control" {
					continue
				}
				cases++
				found := slices.DeleteFunc(s.kindsIn(sym), func(k Kind) bool { return k == Atomic })
				if len(found) == 0 && want != "clear" || len(found) > 0 && found[0].String() != want {
					t.Errorf("%s has sites %v", sym.Name, found)
				}
			}
			if cases < 4 {
				t.Errorf("found only %d cases", cases)
			}
		})
	}
}

func TestInstructionsThatAreSitesByThemselves(t *testing.T) {
	f := imagetest.Open(t, imagetest.Build(t, "gcc", "-shared", "-nostdlib", "testdata/inputs.S"))
	inputs, err := Inputs(f)
	if err != nil {
		t.Fatal(err)
	}
	all := append(slices.Clone(inputs), scan(t, f).Sites...)
	slices.SortFunc(all, byAddress)
	s := scanned{symbols: f.Symbols(), sites: slices.Compact(all)}
	for _, sym := range s.symbols {
		want, _, _ := strings.Cut(sym.Name, "_")
		if got := fmt.Sprint(s.kindsIn(sym)); sym.IsFunction && got != "["+strings.TrimSuffix(want, "none")+"]" {
			t.Errorf("%s has sites %s", sym.Name, got)
		}
	}
	if len(inputs) != 6 || len(all) != 10 {
		t.Errorf("the inputs are %v, of %v; want six, with the timestamps in both lists", inputs, all)
	}
}

func TestGlibc(t *testing.T) {
	exported := []string{
		"pthread_cond_signal", "pthread_barrier_wait", "pthread_rwlock_trywrlock", "pthread_rwlock_unlock",
		"pthread_spin_unlock", "pthread_once", "pthread_tryjoin_np", "sem_post", "free",
	}
	t.Run("shared", func(t *testing.T) {
		s := scanLibrary(t, "libc.so.6")
		s.wantPlain(t, true, exported...)
		s.wantPlain(t, false, "malloc", "strtol", "fwrite", "getenv")
	})
	t.Run("static and stripped", func(t *testing.T) {
		s := scanStripped(t, "gcc", "-D_GNU_SOURCE", "-O2", "-static-pie", "-fopenmp", "testdata/linked.c")
		s.wantPlain(t, true, exported...)
		s.wantPlain(t, true, "_nl_find_domain", "_nl_load_domain", "__nptl_free_stacks", "__mktime_internal",
			"__wcsmbs_load_conv", "__mbsrtowcs_l", "_int_malloc", "malloc_consolidate",
			"GOMP_task", "GOMP_taskwait", "gomp_thread_start", "gomp_team_barrier_wait_end")
		s.wantPlain(t, false, "malloc", "__memmove_avx_unaligned_erms", "__strcpy_avx2", "omp_get_num_threads")
	})
}

func TestFastChunksAreOrderedWhereNoAtomicOpIsNear(t *testing.T) {
	s := scanStripped(t, "gcc", "-O2", "-shared", "-fPIC", "testdata/arena.c")
	s.wantPlain(t, true, "consolidate", "maybe_consolidate")
}

func TestLibgomp(t *testing.T) {
	s := scanLibrary(t, "libgomp.so.1")
	s.wantPlain(t, true, "GOMP_task", "GOMP_taskwait", "GOMP_ordered_start")
	s.wantPlain(t, false, "omp_get_num_threads", "omp_get_thread_num")
}

func TestMusl(t *testing.T) {
	s := scanStripped(t, "musl-gcc", "-D_GNU_SOURCE", "-O2", "-static", "testdata/linked.c")
	s.wantPlain(t, true, "pthread_mutex_unlock", "pthread_barrier_wait", "pthread_rwlock_unlock", "pthread_once",
		"pthread_spin_unlock", "sem_post", "__libc_free", "__libc_malloc_impl", "__unlock")
	s.wantPlain(t, false, "memcpy", "memset", "strlen")
}

// musl's shared library has no unwind tables, and reaches some of its code only through pointers.
func TestCallbacksAreScanned(t *testing.T) {
	s := scanStripped(t, "gcc", "-O2", "-shared", "-fPIC", "-nostdlib", "-fno-asynchronous-unwind-tables", "-fno-toplevel-reorder", "testdata/callback.c")
	if kinds := s.kindsIn(s.symbol(t, "callback")); !slices.Equal(kinds, []Kind{Atomic}) {
		t.Errorf("the callback has sites %v", kinds)
	}
}

func TestLoaderHasOnlyLocks(t *testing.T) {
	count := map[Kind]int{}
	for _, site := range scanLibrary(t, "ld-linux-x86-64.so.2").sites {
		count[site.Kind]++
	}
	if count[Atomic] == 0 || count[Atomic] > 12 || count[Plain] > 4 || count[Fenced]+count[Call] > 0 {
		t.Errorf("the loader's sites are %v", count)
	}
}

// The program traps if the path runs a site of the given kind.
func TestWhatThePathsOfGlibcRun(t *testing.T) {
	for _, linking := range []string{"-pie", "-static-pie"} {
		s := scanStripped(t, "gcc", "-O2", "-Wl,-z,now", linking, "testdata/fast_paths.c")
		program := s.path
		if linking == "-pie" {
			s = scanLibrary(t, "libc.so.6")
		}
		for _, c := range []struct {
			path string
			kind Kind
			runs bool
		}{
			{"mutex", Atomic, true}, {"mutex", Plain, false}, {"malloc", Atomic, false}, {"malloc", Plain, false},
			{"semaphore", Plain, true}, {"condition", Plain, true}, {"rwlock", Plain, true}, {"spin", Plain, true}, {"mktime", Plain, true},
		} {
			if runs := s.traps(t, program, c.path, c.kind); runs != c.runs {
				t.Errorf("%s: the %s path runs a site of kind %v: %v, want %v", linking, c.path, c.kind, runs, c.runs)
			}
		}
	}
}

func (s scanned) traps(t *testing.T, program, path string, kind Kind) bool {
	t.Helper()
	var distances strings.Builder
	origin := s.symbol(t, "pthread_mutex_lock").Addr
	for _, site := range s.sites {
		if site.Kind == kind {
			fmt.Fprintln(&distances, int64(site.Addr-origin))
		}
	}
	cmd := exec.Command(program, path)
	cmd.Dir, cmd.Stdin = t.TempDir(), strings.NewReader(distances.String())
	err := cmd.Run()
	var exit *exec.ExitError
	if err != nil && (!errors.As(err, &exit) || exit.Sys().(syscall.WaitStatus).Signal() != syscall.SIGTRAP) {
		t.Fatalf("%s: %v", path, err)
	}
	return err != nil
}
