package image_test

import (
	"bytes"
	"debug/elf"
	"errors"
	"io"
	"maps"
	"slices"
	"testing"

	"tandem/internal/image"
	"tandem/internal/image/imagetest"
)

func open(raw []byte) (*image.File, error) { return image.Open(bytes.NewReader(raw), int64(len(raw))) }

func TestHeaders(t *testing.T) {
	f := imagetest.Open(t, imagetest.Build(t, "gcc", "testdata/threads.c", "-no-pie",
		"-Wl,--build-id=0xc0ffee00,--dynamic-linker=/a/loader,-z,execstack"))
	if !f.Fixed() || !f.ExecStack() || f.IsGo() || f.Interp() != "/a/loader" || f.BuildID() != "c0ffee00" || f.Soname() != "" {
		t.Errorf("got %v %v %v %q %q %q", f.Fixed(), f.ExecStack(), f.IsGo(), f.Interp(), f.BuildID(), f.Soname())
	}
	if names := slices.Collect(maps.Values(f.Imports())); !slices.Contains(names, "pthread_create") {
		t.Errorf("imports %v", names)
	}
	if libc := imagetest.Library(t, "libc.so.6"); libc.Fixed() || libc.ExecStack() || libc.Soname() != "libc.so.6" {
		t.Errorf("libc: got %v %v %q", libc.Fixed(), libc.ExecStack(), libc.Soname())
	}
}

func TestAgreesWithDebugELF(t *testing.T) {
	// libstdc++ has only a GNU hash table to count its symbols by.
	for _, name := range []string{"libc.so.6", "libstdc++.so.6"} {
		f := imagetest.Library(t, name)
		want, err := elf.Open(imagetest.LibraryPath(t, name))
		if err != nil {
			t.Fatal(err)
		}
		defer want.Close()
		symbols, err := want.DynamicSymbols()
		if err != nil {
			t.Fatal(err)
		}
		for _, s := range symbols {
			symbol := image.Symbol{Name: s.Name, Addr: image.Vaddr(s.Value), Size: s.Size, IsFunction: true}
			if elf.ST_TYPE(s.Info) == elf.STT_FUNC && s.Section != elf.SHN_UNDEF && !slices.Contains(f.Symbols(), symbol) {
				t.Fatalf("%s lacks %+v", name, symbol)
			}
		}
		text, _ := f.Section(".text")
		if code, err := want.Section(".text").Data(); err != nil || !bytes.Equal(code, f.Bytes(text.Addr, text.Size)) {
			t.Errorf("%s: .text differs (%v)", name, err)
		}
	}
}

func TestBytesStopAtTheSegment(t *testing.T) {
	f := imagetest.Library(t, "libc.so.6")
	last := f.Segments()[len(f.Segments())-1]
	end := last.Vaddr + image.Vaddr(last.FileSize)
	if short, none := f.Bytes(end-3, 1<<63), f.Bytes(end, 1); len(short) != 3 || none != nil {
		t.Errorf("got %x and %x", short, none)
	}
}

func TestRefusals(t *testing.T) {
	good := imagetest.Read(t, imagetest.Build(t, "gcc", "testdata/threads.c"))
	with := func(at int, b byte) []byte { return slices.Concat(good[:at], []byte{b}, good[at+1:]) }
	for name, c := range map[string]struct {
		raw  []byte
		want error
	}{
		"empty":           {nil, image.ErrNotELF},
		"script":          {[]byte("#!/bin/sh\n"), image.ErrNotELF},
		"x32":             {with(elf.EI_CLASS, byte(elf.ELFCLASS32)), image.ErrX32},
		"arm64":           {with(18, byte(elf.EM_AARCH64)), image.ErrForeign},
		"object":          {with(16, byte(elf.ET_REL)), image.ErrMalformed},
		"half a header":   {good[:30], image.ErrMalformed},
		"half a segment":  {good[:5000], image.ErrMalformed},
		"distant headers": {with(39, 0xff), image.ErrMalformed},
	} {
		if _, err := open(c.raw); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestOpenIsLazyAndReadFailuresAreKept(t *testing.T) {
	raw := imagetest.Read(t, imagetest.LibraryPath(t, "libc.so.6"))
	f, err := image.Open(bytes.NewReader(raw[:4096]), int64(len(raw)))
	if err != nil || f.Err() != nil {
		t.Fatalf("opening read past the first page: %v", err)
	}
	if code := f.Bytes(f.Entry(), 1); code != nil || !errors.Is(f.Err(), io.EOF) {
		t.Errorf("got %x, %v", code, f.Err())
	}
}
