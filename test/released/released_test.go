// Package released holds tandem to what its releases offered. Each folder of testdata has scripts
// that worked with one release, and files that it wrote. A folder never changes once its release
// is out; a later release adds its own.
package released

import (
	"os"
	"path/filepath"
	"testing"

	"tandem/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestReleasedScriptsStillWork(t *testing.T) {
	harness.IgnoresPolicy(t)
	harness.ForEachSource(t, "testdata/*", func(t *testing.T, folder string) {
		r := prepare(t, folder)
		harness.ForEachSource(t, filepath.Join(folder, "cases", "*.toml"), func(t *testing.T, file string) {
			for _, c := range readCases(t, file) {
				t.Run(c.name, func(t *testing.T) { c.check(t, r) })
			}
		})
	})
}

// A release is a folder of testdata, ready for its scripts.
type release struct {
	folder string
	built  string // a copy, with the programs compiled
	bin    string // has the binary under test, as "tandem"
}

func prepare(t *testing.T, folder string) release {
	r := release{folder: folder, built: t.TempDir(), bin: t.TempDir()}
	harness.Check(t, os.CopyFS(r.built, os.DirFS(folder)))
	harness.Check(t, os.Symlink(harness.Tandem(t), filepath.Join(r.bin, "tandem")))
	build := harness.Cmd("sh", "-e", "build.sh")
	build.Dir = r.built
	build.Native(t).Succeeded()
	return r
}

// run runs a script in a new folder that has links to the release's files and programs.
func (r release) run(t *testing.T, script string) harness.Result {
	shell := harness.Cmd("sh", "-ec", `PATH=$0:$PATH; `+script, r.bin)
	shell.Dir = t.TempDir()
	entries, err := os.ReadDir(r.built)
	harness.Check(t, err)
	for _, entry := range entries {
		harness.Check(t, os.Symlink(filepath.Join(r.built, entry.Name()), filepath.Join(shell.Dir, entry.Name())))
	}
	return shell.Native(t)
}
