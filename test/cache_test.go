package test

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"tandem/test/harness"
)

// runWithCache runs a program that fails unless the sites of libc are all found.
func runWithCache(t *testing.T, cache string) {
	t.Helper()
	command := harness.Cmd(harness.Compile(t, "testdata/threads/cond.c"))
	command.Env = []string{"XDG_CACHE_HOME=" + cache}
	replay(t, command, 1)
}

func TestDamagedSiteCache(t *testing.T) {
	harness.IgnoresPolicy(t)
	damages := map[string]func([]byte) []byte{
		"emptied":     func([]byte) []byte { return nil },
		"truncated":   func(b []byte) []byte { return b[:len(b)/2] },
		"overwritten": func(b []byte) []byte { return bytes.Repeat([]byte{0xff}, len(b)) },
		"extended":    func(b []byte) []byte { return append(b, b...) },
		"flipped": func(b []byte) []byte {
			for i := len(b) / 2; i < len(b); i += 97 {
				b[i] ^= 1
			}
			return b
		},
	}
	filled := t.TempDir()
	runWithCache(t, filled)
	for name, damage := range damages {
		t.Run(name, func(t *testing.T) {
			cache := t.TempDir()
			harness.Cmd("cp", "-a", filled+"/.", cache).Native(t).Succeeded()
			files := 0
			harness.Check(t, filepath.WalkDir(cache, func(path string, entry fs.DirEntry, err error) error {
				if err != nil || entry.IsDir() {
					return err
				}
				files++
				return os.WriteFile(path, damage([]byte(harness.ReadFile(t, path))), 0o600)
			}))
			if files == 0 {
				t.Fatal("nothing was cached")
			}
			runWithCache(t, cache)
		})
	}
}

// Copies of one build would otherwise replace each other's entries, and scan in every run.
func TestCopiesOfTandemShareTheSiteCache(t *testing.T) {
	harness.IgnoresPolicy(t)
	cache := t.TempDir()
	runWithCache(t, cache)
	entries := func() string {
		return harness.Cmd("find", cache, "-type", "f", "-printf", "%p %i %T@\n").Native(t).Succeeded().Stdout
	}
	before := entries()
	copied := harness.WriteFile(t, t.TempDir(), "tandem", []byte(harness.ReadFile(t, harness.Tandem(t))))
	command := harness.Cmd(copied, "run", harness.Compile(t, "testdata/threads/cond.c"))
	command.Env = []string{"XDG_CACHE_HOME=" + cache}
	command.Native(t).Succeeded()
	if after := entries(); before == "" || after != before {
		t.Errorf("the entries changed from\n%sto\n%s", before, after)
	}
}

func TestUnwritableSiteCache(t *testing.T) {
	harness.IgnoresPolicy(t)
	// Permissions do not stop root, but nobody can make a folder inside a file.
	runWithCache(t, filepath.Join(harness.WriteFile(t, t.TempDir(), "file", nil), "cache"))
}
