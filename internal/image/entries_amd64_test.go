package image_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"tandem/internal/image"
	"tandem/internal/image/imagetest"
)

func TestEntriesOfStrippedCode(t *testing.T) {
	for _, flags := range []string{"-pie", "-no-pie", "-static", "-static-pie"} {
		t.Run(flags, func(t *testing.T) {
			labels := imagetest.Open(t, imagetest.Build(t, "gcc", flags, "testdata/entries.S")).Symbols()
			f := imagetest.Open(t, imagetest.Build(t, "gcc", flags, "-s", "testdata/entries.S"))
			var near []image.Vaddr
			for _, s := range labels {
				near = append(near, s.Addr)
			}
			entries := f.Entries(near)
			if !slices.IsSorted(entries) {
				t.Error("the entries are not sorted")
			}
			var checked int
			for _, s := range labels {
				_, known := f.FunctionAt(s.Addr)
				if s.Name == "constants" && known {
					t.Error("data was taken for a function")
				}
				if kind, _, _ := strings.Cut(s.Name, "_"); kind == "entry" || kind == "plain" {
					checked++
					if got := slices.Contains(entries, s.Addr); got != (kind == "entry") || !known {
						t.Errorf("%s: entry %v, in a function %v", s.Name, got, known)
					}
				}
			}
			if checked < 25 {
				t.Errorf("checked only %d labels", checked)
			}
		})
	}
}

func TestFunctionsDecodeToTheirEnd(t *testing.T) {
	for _, name := range []string{"libc.so.6", "libstdc++.so.6"} {
		f := imagetest.Library(t, name)
		var end image.Vaddr
		for _, fn := range f.Functions() {
			if got, _ := f.FunctionAt(fn.End - 1); got != fn || fn.Start < end {
				t.Fatalf("%s: %v follows %v, and is looked up as %v", name, fn, end, got)
			}
			for in := range f.Instructions(fn) {
				end = in.End()
			}
			if end != fn.End {
				t.Errorf("%s: %v decodes only up to %v", name, fn, end)
			}
		}
	}
}

func TestFunctionsWithoutUnwindTables(t *testing.T) {
	build := func(flags ...string) *image.File {
		return imagetest.Open(t, imagetest.Build(t, "musl-gcc", append(flags, "-O2", "-static", "testdata/threads.c")...))
	}
	named, stripped := build(), build("-s")
	starts := map[image.Vaddr]bool{}
	for _, fn := range stripped.Functions() {
		for in := range stripped.Instructions(fn) {
			starts[in.Addr] = true
		}
	}
	if len(named.Functions()) < 50 {
		t.Fatalf("only %d functions", len(named.Functions()))
	}
	for _, fn := range named.Functions() {
		for in := range named.Instructions(fn) {
			if !starts[in.Addr] && !in.IsFiller() {
				t.Fatalf("missed the instruction at %v", in.Addr)
			}
		}
	}
}

func TestGoFunctions(t *testing.T) {
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	f := imagetest.Open(t, self)
	if fn, _ := f.FunctionAt(f.Entry()); !f.IsGo() || fn.Start != f.Entry() || len(f.Functions()) < 1000 {
		t.Errorf("Go %v, with %d functions, and %v at the entry", f.IsGo(), len(f.Functions()), fn)
	}
}
