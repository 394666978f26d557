// Package harness runs programs natively and under tandem for the black-box tests.
//
// A package that uses it calls [Main] from its TestMain. Its tests must not run in
// parallel: a process that outlives its parent is blamed on the run that has just ended.
package harness

import (
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// scratch holds what all the tests of one binary share: tandem and a home folder.
var scratch string

// Main runs a package's tests, and removes what they shared.
func Main(m *testing.M) {
	// Orphans then become our children, so even one that left its session can be found.
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		log.Fatalf("cannot adopt orphans: %v", err)
	}
	var err error
	if scratch, err = os.MkdirTemp("", "tandem-test-"); err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(scratch)
	// A background job inherits these as ignored, and would pass that on to the programs under test.
	for _, inherited := range []os.Signal{unix.SIGHUP, unix.SIGINT} {
		if signal.Ignored(inherited) {
			signal.Notify(make(chan os.Signal, 1), inherited)
		}
	}
	occupyCoresIfAsked()
	m.Run()
}

// Tandem returns the path of the binary under test: $TANDEM_BIN, or else a fresh build.
func Tandem(t testing.TB) string {
	t.Helper()
	path, err := buildTandem()
	Check(t, err)
	return path
}

// Check ends the test if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// PublicDir returns a new folder that other users can enter, unlike t.TempDir.
func PublicDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "tandem-public-")
	Check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	Check(t, os.Chmod(dir, 0o755))
	return dir
}

// WriteFile creates an executable file, and the folders above it, and returns its path.
func WriteFile(t testing.TB, dir, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(dir, name)
	Check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	Check(t, os.WriteFile(path, content, 0o755))
	return path
}

// ReadFile returns a file's content.
func ReadFile(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	Check(t, err)
	return string(content)
}

// Abs returns the absolute form of path, for a program that runs in another folder.
func Abs(t testing.TB, path string) string {
	t.Helper()
	abs, err := filepath.Abs(path)
	Check(t, err)
	return abs
}

var moduleRoot = sync.OnceValues(func() (string, error) {
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("go env GOMOD: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(goMod)))
	// go test keys a cached result on the folders that the test read. It cannot see what
	// the compilers read, and would otherwise repeat a pass after the product has changed.
	for _, dir := range []string{"cmd", "internal", "test"} {
		_ = filepath.WalkDir(filepath.Join(root, dir), func(string, fs.DirEntry, error) error { return nil })
	}
	return root, nil
})

var buildTandem = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("TANDEM_BIN"); path != "" {
		return filepath.Abs(path)
	}
	root, err := moduleRoot()
	if err != nil {
		return "", err
	}
	path := filepath.Join(scratch, "tandem")
	build := exec.Command("go", "build", "-o", path, "./cmd/tandem")
	build.Dir = root
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building tandem: %w\n%s", err, output)
	}
	return path, nil
})
