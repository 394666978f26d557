// Package imagetest gives tests real ELF files.
package imagetest

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"tandem/internal/image"
)

// Build runs a compiler, and returns the path of its output.
func Build(t testing.TB, compiler string, args ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "built")
	cmd := exec.Command(compiler, append([]string{"-Wall", "-Wextra", "-Werror", "-o", path}, args...)...)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, output)
	}
	return path
}

// Read returns the bytes of a file.
func Read(t testing.TB, path string) []byte {
	t.Helper()
	raw, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return raw
}

// Open opens the ELF file at path.
func Open(t testing.TB, path string) *image.File {
	t.Helper()
	raw := Read(t, path)
	f, err := image.Open(bytes.NewReader(raw), int64(len(raw)))
	if err != nil {
		t.Fatalf("%s: %v", path, err)
	}
	return f
}

// LibraryPath finds the system library that the C compiler would link by that file name.
func LibraryPath(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.Command("gcc", "-print-file-name="+name).Output()
	if err != nil {
		t.Fatalf("asking gcc for %s: %v", name, err)
	}
	return strings.TrimSpace(string(path))
}

// Library opens a system library.
func Library(t testing.TB, name string) *image.File {
	t.Helper()
	return Open(t, LibraryPath(t, name))
}
