package harness

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

var commonFlags = []string{"-O2", "-g", "-Wall", "-Wextra", "-Werror", "-pthread", "-D_GNU_SOURCE"}

// Compile builds a C (.c) or C++ (.cc) file and returns the absolute path of the result.
// The flags follow the source, so they may name libraries. Results are kept in
// build/programs, keyed by the flags and the preprocessed source.
func Compile(t testing.TB, source string, flags ...string) string {
	t.Helper()
	if filepath.Ext(source) == ".cc" {
		return CompileWith(t, "g++", source, flags...)
	}
	return CompileWith(t, "gcc", source, flags...)
}

// Program compiles testdata/NAME.c, and returns the command that runs it.
func Program(t testing.TB, name string, args ...string) Command {
	t.Helper()
	return Cmd(append([]string{Compile(t, "testdata/"+name+".c")}, args...)...)
}

// CompileWith is [Compile] with another compiler.
func CompileWith(t testing.TB, compiler, source string, flags ...string) string {
	t.Helper()
	args := slices.Concat(commonFlags, flagsFor(flags), []string{Abs(t, source)}, flags)
	request := fmt.Sprintf("%s %q %s", compiler, args, ReadFile(t, source))
	if program, ok := compiled.Load(request); ok {
		return program.(string)
	}
	program := compile(t, compiler, source, args)
	compiled.Store(request, program)
	return program
}

// compiled spares a test binary from preprocessing a source each time that it asks for the program.
var compiled sync.Map

func compile(t testing.TB, compiler, source string, args []string) string {
	t.Helper()
	root, err := moduleRoot()
	Check(t, err)
	key := sha256.Sum256(fmt.Appendf(invoke(t, compiler, append(args, "-E", "-w")), "%s %q", compiler, args))
	dir := filepath.Join(root, "build", "programs", fmt.Sprintf("%x", key[:8]))
	program := filepath.Join(dir, strings.TrimSuffix(filepath.Base(source), filepath.Ext(source)))
	if _, err := os.Stat(program); err == nil {
		return program
	}
	// Another test binary may want the same program, and must never see half of it.
	partial := fmt.Sprintf("%s.%d", program, os.Getpid())
	Check(t, os.MkdirAll(dir, 0o755))
	invoke(t, compiler, append(args, "-o", partial))
	Check(t, os.Rename(partial, program))
	return program
}

func invoke(t testing.TB, compiler string, args []string) []byte {
	t.Helper()
	var diagnostics bytes.Buffer
	cmd := exec.Command(compiler, args...)
	cmd.Stderr = &diagnostics
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &diagnostics)
	}
	return output
}

// ForEachSource runs a subtest, named after the file, for each file that matches pattern.
func ForEachSource(t *testing.T, pattern string, test func(t *testing.T, source string)) {
	t.Helper()
	forSources(t, pattern, func(...int) bool { return true }, test)
}

// ForSampledSources is [ForEachSource] for the files that [Sampled] picks.
func ForSampledSources(t *testing.T, pattern string, test func(t *testing.T, source string)) {
	t.Helper()
	forSources(t, pattern, Sampled, test)
}

func forSources(t *testing.T, pattern string, wanted func(...int) bool, test func(t *testing.T, source string)) {
	t.Helper()
	sources, err := filepath.Glob(pattern)
	if len(sources) == 0 {
		t.Fatalf("no file matches %s (error: %v)", pattern, err)
	}
	for i, source := range sources {
		if !wanted(i) {
			continue
		}
		name := strings.TrimSuffix(filepath.Base(source), filepath.Ext(source))
		t.Run(name, func(t *testing.T) { test(t, source) })
	}
}
