package image_test

import (
	"slices"
	"testing"

	"tandem/internal/image"
	"tandem/internal/image/imagetest"
)

// seed builds a small program that has every kind of table.
func seed(f *testing.F, flags ...string) []byte {
	return imagetest.Read(f, imagetest.Build(f, "gcc", append(flags, "-Wl,-z,noseparate-code,-z,norelro", "testdata/entries.S")...))
}

func FuzzFile(f *testing.F) {
	f.Add(seed(f, "-pie"))
	f.Add(seed(f, "-s", "-no-pie", "-Wl,--hash-style=sysv,--no-eh-frame-hdr"))
	f.Fuzz(readEverything)
}

// FuzzUnwindTables spends all its changes on the unwind index, the frames and the exception tables.
func FuzzUnwindTables(f *testing.F) {
	whole := seed(f, "-s")
	file, err := open(whole)
	if err != nil {
		f.Fatal(err)
	}
	first, _ := file.Section(".rodata")
	last, _ := file.Section(".eh_frame")
	start, end := first.Offset, last.Offset+last.Size
	f.Add(whole[start:end])
	f.Fuzz(func(t *testing.T, tables []byte) {
		raw := slices.Clone(whole)
		copy(raw[start:end], tables)
		readEverything(t, raw)
	})
}

func readEverything(t *testing.T, raw []byte) {
	f, err := open(raw)
	if err != nil {
		return
	}
	f.Interp()
	f.BuildID()
	f.Soname()
	f.IsGo()
	f.Imports()
	f.RunPath()
	f.HasNote("Go")
	f.Export("pthread_create")
	f.Texts([]string{"a text that is long enough"})
	var near []image.Vaddr
	var end image.Vaddr
	for _, fn := range f.Functions() {
		if fn.Start < end || !f.IsCode(fn.Start, fn.End) {
			t.Fatalf("%v is not code, or starts before %v", fn, end)
		}
		if got, ok := f.FunctionAt(fn.Start); !ok || !got.Contains(fn.Start) {
			t.Fatalf("%v is looked up as %v", fn, got)
		}
		near, end = append(near, fn.Start), fn.End
	}
	entries := f.Entries(near)
	if !slices.IsSorted(entries) {
		t.Fatal("the entries are not sorted")
	}
	for _, start := range near {
		if _, ok := slices.BinarySearch(entries, start); !ok && f.Err() == nil {
			t.Fatalf("the function at %v is no entry", start)
		}
	}
}
