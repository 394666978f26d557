package names

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"tandem/internal/image"
	"tandem/internal/image/imagetest"
	"tandem/internal/report"
)

func build(t testing.TB, compiler string, flags ...string) string {
	return imagetest.Build(t, compiler, append([]string{"-g", "-O2", "-Wl,--build-id,-z,noseparate-code,-z,norelro", "testdata/inlined.c"}, flags...)...)
}

func run(t *testing.T, args ...string) string {
	t.Helper()
	output, err := exec.Command(args[0], args[1:]...).Output()
	if err != nil {
		t.Fatalf("%v: %v", args, err)
	}
	return string(output)
}

// instructionsOf returns the address of each instruction of a function.
func instructionsOf(t testing.TB, f *image.File, name string) (all []image.Vaddr) {
	for _, s := range f.Symbols() {
		if s.Name == name {
			for in := range f.Instructions(image.Function{Start: s.Addr, End: s.Addr + image.Vaddr(s.Size)}) {
				all = append(all, in.Addr)
			}
		}
	}
	if len(all) == 0 {
		t.Fatalf("there is no %s", name)
	}
	return all
}

func chain(frames []report.Frame) (calls []string) {
	for _, f := range frames {
		calls = append(calls, fmt.Sprint(f.Function, ":", f.Line))
	}
	return calls
}

func TestFramesAgreeWithAddr2line(t *testing.T) {
	call := regexp.MustCompile(`(?m)^(\w+)\n.*:(\d+|\?)`)
	for _, command := range []string{
		"gcc", "gcc -O0", "gcc -gdwarf-2", "gcc -gdwarf-4 -gz", "gcc -gdwarf64", "gcc -flto",
		"gcc -ffunction-sections -Wl,--gc-sections", "clang -gdwarf-4 -ffunction-sections", "clang -gdwarf-5 -ffunction-sections",
	} {
		t.Run(command, func(t *testing.T) {
			words := strings.Fields(command)
			path := build(t, words[0], words[1:]...)
			f := imagetest.Open(t, path)
			// The options change only how the information is stored, and addr2line cannot read every way.
			oracle := build(t, words[0], append(words[1:], "-gdwarf-4", "-gdwarf32")...)
			table, deepest := Load(f, "m", ""), 0
			addrs, ask := instructionsOf(t, f, "outer"), []string{"addr2line", "-afie", oracle}
			for _, at := range addrs {
				ask = append(ask, at.String())
			}
			answers := strings.Split("\n"+run(t, ask...), "\n0x")[1:]
			for i, at := range addrs {
				var want []string
				for _, match := range call.FindAllStringSubmatch(answers[i], -1) {
					want = append(want, match[1]+":"+strings.Replace(match[2], "?", "0", 1))
				}
				if got := chain(table.Frames(at)); !slices.Equal(got, want) {
					t.Errorf("at %v: got %v, want %v", at, got, want)
				}
				deepest = max(deepest, len(want))
			}
			if deepest != 3 {
				t.Errorf("the longest chain has %d calls, want 3", deepest)
			}
		})
	}
}

func TestSeparateDebugFile(t *testing.T) {
	whole, dir := build(t, "gcc"), t.TempDir()
	run(t, "strip", "-o", dir+"/stripped", whole)
	f := imagetest.Open(t, dir+"/stripped")
	at := instructionsOf(t, imagetest.Open(t, whole), "outer")[0]
	debugFile := filepath.Join(dir, ".build-id", f.BuildID()[:2], f.BuildID()[2:]+".debug")
	if err := os.MkdirAll(filepath.Dir(debugFile), 0o755); err != nil {
		t.Fatal(err)
	}
	bare := report.Frame{Module: "m", Offset: uint64(at)}

	run(t, "objcopy", "--only-keep-debug", build(t, "gcc", "-O0"), debugFile)
	if got := Load(f, "m", dir).Frame(at); got != bare {
		t.Errorf("with another build's debug file: got %+v", got)
	}
	for _, method := range []string{"zlib", "zstd"} {
		run(t, "objcopy", "--only-keep-debug", "--compress-debug-sections="+method, whole, debugFile)
		if got, want := Load(f, "m", dir).Frame(at), Load(imagetest.Open(t, whole), "m", "").Frame(at); got != want || got.Line == 0 {
			t.Errorf("%s: got %+v, want %+v", method, got, want)
		}
	}
}

func TestPublicAliasIsPreferred(t *testing.T) {
	libc := imagetest.Library(t, "libc.so.6")
	if got := Load(libc, "libc", "").Frame(instructionsOf(t, libc, "__write")[1]).Function; got != "write" {
		t.Errorf("got %q, want write", got)
	}
}

func TestReadable(t *testing.T) {
	for name, want := range map[string]string{
		"main.cold":                              "main.cold",
		"_ZNSt6vectorIiSaIiEE9push_backERKi":     "std::vector::push_back",
		"_ZN4core3fmt5write17h0123456789abcdefE": "core::fmt::write",
		"_RNvCs1234_5crate3run":                  "crate::run",
		"_RINvCs1234_5crate3runlE":               "crate::run",
		"_ZN3bad":                                "_ZN3bad",
		strings.Repeat("x", 4000):                strings.Repeat("x", 200) + "...",
	} {
		if got := readable(name); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}

func nameAll(t *testing.T, raw []byte, addrs []image.Vaddr) {
	f, err := image.Open(bytes.NewReader(raw), int64(len(raw)))
	if err != nil {
		return
	}
	table := Load(f, "m", "")
	for _, at := range addrs {
		table.Frame(at)
		for _, frame := range table.Frames(at) {
			if text := frame.String(); report.Escape(text) != text || frame.Offset != uint64(at) {
				t.Fatalf("at %v: got %q", at, text)
			}
		}
	}
}

// Every byte of the headers of the debug sections is, in turn, the start of a huge count.
func TestHugeCountsCostLittleMemory(t *testing.T) {
	path := build(t, "gcc")
	f, whole := imagetest.Open(t, path), imagetest.Read(t, path)
	addrs := instructionsOf(t, f, "outer")[:1]
	huge := binary.AppendUvarint(nil, 1<<40)
	for _, name := range []string{"info", "abbrev", "line", "rnglists"} {
		s, _ := f.Section(".debug_" + name)
		for at := range min(s.Size, 100) {
			raw := slices.Clone(whole)
			copy(raw[s.Offset+at:], huge)
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			nameAll(t, raw, addrs)
			runtime.ReadMemStats(&after)
			if used := after.TotalAlloc - before.TotalAlloc; used > 1<<20 {
				t.Errorf("a count at byte %d of .debug_%s cost %d bytes", at, name, used)
			}
		}
	}
}

// FuzzNames spends its changes on the debug sections and the symbols, which end the file.
func FuzzNames(f *testing.F) {
	type original struct {
		head  []byte
		addrs []image.Vaddr
	}
	var originals []original
	for i, path := range []string{build(f, "gcc"), build(f, "gcc", "-gdwarf-4"), build(f, "gcc", "-gz"), build(f, "clang", "-ffunction-sections")} {
		file, raw := imagetest.Open(f, path), imagetest.Read(f, path)
		info, _ := file.Section(".debug_info")
		originals = append(originals, original{raw[:info.Offset], instructionsOf(f, file, "outer")})
		f.Add(uint8(i), raw[info.Offset:])
	}
	f.Fuzz(func(t *testing.T, which uint8, tail []byte) {
		o := originals[int(which)%len(originals)]
		nameAll(t, slices.Concat(o.head, tail), o.addrs)
	})
}

func FuzzDemangle(f *testing.F) {
	f.Add("_ZNSt6vectorIiSaIiEE9push_backERKi")
	f.Add("_Z" + strings.Repeat("N1AcvT_I", 40) + "i" + strings.Repeat("EE", 40) + "v")
	f.Add("_ZZ4mainENKUlT_E_clIiEEDaS_")
	f.Add("_RINvNtCs1234_4core3mem4swapTlBq_EEB4_")
	f.Fuzz(func(t *testing.T, name string) {
		if got := readable(name); len(got) > maxLength+len("...") || stuck.Load() {
			t.Fatalf("got %d bytes; gave up: %v", len(got), stuck.Load())
		}
	})
}
