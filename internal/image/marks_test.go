package image_test

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"tandem/internal/image/imagetest"
)

func buildSource(t *testing.T, source string, flags ...string) string {
	path := filepath.Join(t.TempDir(), "source.c")
	if err := os.WriteFile(path, []byte(source), 0o600); err != nil {
		t.Fatal(err)
	}
	return imagetest.Build(t, "gcc", append(flags, path)...)
}

func TestExport(t *testing.T) {
	source := "int puts(const char *);\n"
	for i := range 300 {
		source += fmt.Sprintf("int function_with_a_long_name_%d(void) { return puts(\"\"); }\n", i)
	}
	for _, style := range []string{"gnu", "sysv"} {
		path := buildSource(t, source, "-shared", "-fPIC", "-Wl,--hash-style="+style)
		other, err := elf.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		defer other.Close()
		symbols, err := other.DynamicSymbols()
		if err != nil || len(symbols) < 300 {
			t.Fatal(len(symbols), err)
		}
		f := imagetest.Open(t, path)
		for _, want := range append(symbols, elf.Symbol{Name: "name_7"}) {
			if got, ok := f.Export(want.Name); ok != (want.Section != elf.SHN_UNDEF) || uint64(got.Addr) != want.Value {
				t.Errorf("%s: got %v, %v for %v", style, got, ok, want)
			}
		}
	}
}

func TestNeededIsBounded(t *testing.T) {
	long := strings.Repeat("x", 4000)
	library := buildSource(t, "", "-shared", "-Wl,-soname,"+long)
	raw := imagetest.Read(t, buildSource(t, "", "-shared", "-Wl,--no-as-needed,--spare-dynamic-tags=1000", library))
	other, err := elf.NewFile(bytes.NewReader(raw))
	if err != nil {
		t.Fatal(err)
	}
	// Each spare tag becomes a copy of the first, which asks for that library.
	dynamic := other.Section(".dynamic")
	for tags := raw[dynamic.Offset:][:dynamic.Size]; len(tags) > 0; tags = tags[16:] {
		if elf.DynTag(binary.LittleEndian.Uint64(tags)) == elf.DT_NULL {
			copy(tags[:16], raw[dynamic.Offset:])
		}
	}
	f, err := open(raw)
	if err != nil {
		t.Fatal(err)
	}
	if names := f.Needed(); len(names) < 10 || len(names) > 100 || names[0] != long {
		t.Errorf("got %d names, want the first few dozen", len(names))
	}
}

func TestTexts(t *testing.T) {
	source, want := "int main(void) {}\n", []string{"the end of one line"}
	for offset := range 8 {
		want = append(want, fmt.Sprint(offset, " bytes further."))
		source += fmt.Sprintf("_Alignas(8) const char text%d[] = %q;\n", offset, strings.Repeat("x", offset)+want[offset+1])
	}
	source += `const char lines[] = "the end of one line\nand only the start of another";`
	whole := imagetest.Read(t, buildSource(t, source, "-s"))
	noSections := slices.Clone(whole)
	clear(noSections[60:64])
	for _, raw := range [][]byte{whole, noSections} {
		f, err := open(raw)
		if err != nil {
			t.Fatal(err)
		}
		got := f.Texts(append([]string{"and only the start", "a text that is absent"}, want...))
		if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
